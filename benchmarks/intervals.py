"""The time that the default intervals and summaries take: python benchmarks/intervals.py"""

import time

import numpy as np
import pandas as pd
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
    sample = plan.sample(truth, rng=1)

    def intervals():
        fit = model.from_formula(FORMULA, sample, scheme=plan).fit()  # a new one, since a fit keeps its limits
        return fit.conf_int(), fit.get_prediction(which="B10").conf_int()

    def study():
        return cs.study(truth, plan, cs.studies.ML(interval="auto"), reps=1000, quantities="B10", rng=1)

    report(f"{name}: parameters and B10, first call", seconds(intervals), "s", at_most=0.3)
    report(f"{name}: later calls", best_time(intervals), "s", at_most=0.3)
    report(f"{name}: a study of 1,000 tests", seconds(study), "s", at_most=120)


def summaries(rows, covariates, share_failed):
    """Time the first summary of a Weibull regression under random censoring, and its fit."""
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(rows, covariates))).add_prefix("x")
    lives = np.exp(0.3 * frame.sum(axis=1)) * rng.weibull(1.5, rows)
    ends = lives.quantile(share_failed) * rng.uniform(0.5, 1.5, rows) if share_failed < 1 else np.inf
    formula = f"Surv(time, event) ~ {' + '.join(frame)}"
    model = cs.Weibull.from_formula(formula, frame.assign(time=np.minimum(lives, ends), event=lives <= ends))
    return best_time(model.fit, repeat=3), min(seconds(model.fit().summary) for _ in range(3))


if __name__ == "__main__":
    for name, case in CASES.items():
        measure(name, *case)
    for name, share_failed in (("complete", 1.0), ("censored", 0.7)):
        report(f"summary of 100 rows and 4 covariates, {name}", summaries(100, 4, share_failed)[1], "s", at_most=1)
    for name, share_failed in (("most", 0.7), ("200", 0.0002)):
        fit, summary = summaries(1_000_000, 5, share_failed)
        report(f"summary of a million rows of which {name} fail", summary, "s")
        report("over its fit", summary / fit, "x", at_most=1)
