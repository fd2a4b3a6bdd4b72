"""The time that method="auto" takes on small tests: python benchmarks/intervals.py"""

import time

from timing import best_time, report

import censreg as cs

REMOVALS = [0, 0, 3, 0, 3, 0, 0, 0, 0, 4]
FORMULA = "Progressive(time, removed, failed) ~ 1"
#: Each has 20 units, of which about 10 fail.
CASES = {
    "Weibull, Type-I": (cs.Weibull, cs.schemes.TypeI(n=20, time_limit=0.85)),
    "Weibull, progressive hybrid": (cs.Weibull, cs.schemes.ProgressiveHybridI(removals=REMOVALS, time_limit=1)),
    "Weibull, progressive": (cs.Weibull, cs.schemes.ProgressiveTypeII(removals=REMOVALS)),
    "lognormal, progressive": (cs.LogNormal, cs.schemes.ProgressiveTypeII(removals=REMOVALS)),
    "gamma, progressive": (cs.Gamma, cs.schemes.ProgressiveTypeII(removals=REMOVALS)),
}


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def measure(name, model, plan):
    truth = model.dist(shape=2, scale=1)
    fit = model.from_formula(FORMULA, plan.sample(truth, rng=1), scheme=plan).fit()

    def intervals():
        return fit.conf_int(method="auto"), fit.get_prediction(which="B10").conf_int(method="auto")

    def study():
        return cs.study(truth, plan, cs.studies.ML(interval="auto"), reps=1000, quantities="B10", rng=1)

    report(f"{name}: parameters and B10, first call", seconds(intervals), "s", at_most=0.3)
    report(f"{name}: later calls", best_time(intervals), "s", at_most=0.3)
    report(f"{name}: a study of 1,000 tests", seconds(study), "s", at_most=120)


if __name__ == "__main__":
    for name, case in CASES.items():
        measure(name, *case)
