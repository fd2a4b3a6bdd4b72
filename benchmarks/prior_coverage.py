"""The level of `bayes()` under the default prior: python benchmarks/prior_coverage.py [--tests 1000] [--only WORD]

Prints a Markdown table of how often each limit of the 95% interval for B10 misses, nominally 0.025; and, for field
data, how often the failures to come fall below and above the 90% forecast, nominally 0.05 at most. Tests without a
failure are left out. A design that is slow gets a share of the tests.
"""

import argparse
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

import censreg as cs
from censreg.errors import collected_warnings
from censreg.schemes import ProgressiveHybridI, ProgressiveTypeII, TypeI, TypeII

PowerLaw = cs.define_model(
    "PowerLaw",
    logpdf=lambda t, lam, a: np.log(lam * a) + (a - 1) * np.log(t) - lam * t**a,
    logsf=lambda t, lam, a: -lam * t**a,
)
Chen = cs.define_model(
    "Chen",
    logpdf=lambda t, lam, b: np.log(lam * b) + (b - 1) * np.log(t) + t**b - lam * np.expm1(t**b),
    logsf=lambda t, lam, b: -lam * np.expm1(t**b),
)
FLUID_REMOVALS = [0, 0, 3, 0, 3, 0, 0, 5]


def planned(plan):
    """`plan` takes the true quantile function, by which it sets its clock."""

    def simulate(model, truth, rng):
        frame = plan(truth.ppf).sample(truth, rng=rng)
        return model(cs.Progressive(frame["time"], frame["removed"], frame["failed"]))

    return simulate


def by_clock(units, expected):
    return planned(lambda ppf: TypeI(n=units, time_limit=ppf(expected / units)))


def at_failure(units, failures):
    return planned(lambda ppf: TypeII(n=units, failures=failures))


def staggered(model, truth, rng):
    """Twelve monthly lots of 200 are in service, and five failures are expected among them."""
    ages = np.repeat(np.arange(1, 13), 200) * truth.ppf(1e-3)
    ages = ages * (5 / truth.cdf(ages).sum()) ** (1 / truth.params["shape"])
    lives = truth.rvs(len(ages), rng)
    rows = Counter(zip(np.minimum(lives, ages), lives < ages, strict=True))
    return model(cs.Surv(*zip(*rows, strict=True)), weights=list(rows.values()))


def two_groups(model, truth, rng):
    """The second group of 500 lives 1.3 times as long, and each is watched until five failures are expected."""
    stretch, end = np.repeat([1.0, 1.3], 500), truth.ppf(0.01)
    lives = truth.rvs(1000, rng)
    frame = pd.DataFrame({"time": np.minimum(lives, end) * stretch, "event": lives < end, "x": 1 * (stretch > 1)})
    return model.from_formula("Surv(time, event) ~ x", frame.value_counts().reset_index(name="n"), weights="n")


class Design(NamedTuple):
    model: type
    params: dict
    plan: str
    simulate: object
    share: float = 1.0
    forecasts: bool = False


FIELD, SMALL = "5 expected of 2,000, by the clock", "6 expected of 30, by the clock"
FIVE, TEN = "5 of 20, at a failure", "10 of 20, at a failure"
WEIBULL = {"shape": 4, "scale": 1000}
DESIGNS = [
    Design(cs.Weibull, WEIBULL, FIELD, by_clock(2000, 5)),
    Design(cs.Weibull, WEIBULL | {"shape": 0.7}, FIELD, by_clock(2000, 5)),
    Design(cs.Weibull, WEIBULL, "5 expected in 12 lots of 200", staggered),
    Design(cs.Weibull, WEIBULL, "5 expected of 500 in each of two groups", two_groups, 0.5),
    Design(cs.Weibull, WEIBULL, SMALL, by_clock(30, 6)),
    Design(cs.Weibull, WEIBULL, "8 expected of 10, by the clock", by_clock(10, 8)),
    Design(cs.Weibull, WEIBULL, FIVE, at_failure(20, 5)),
    Design(
        cs.Weibull, WEIBULL, "progressive, 8 of 19", planned(lambda ppf: ProgressiveTypeII(removals=FLUID_REMOVALS))
    ),
    Design(
        cs.Weibull,
        WEIBULL,
        "progressive hybrid, 6 expected",
        planned(lambda ppf: ProgressiveHybridI(removals=FLUID_REMOVALS, time_limit=ppf(0.4))),
    ),
    Design(cs.Exponential, {"scale": 1000}, FIELD, by_clock(2000, 5)),
    Design(cs.LogNormal, {"shape": 0.5, "scale": 1000}, FIELD, by_clock(2000, 5), 0.5),
    Design(cs.Gamma, {"shape": 3, "scale": 100}, FIVE, at_failure(20, 5), 0.3),
    Design(cs.Gompertz, {"shape": 1e-9, "scale": 10}, TEN, at_failure(20, 10)),
    Design(cs.Gompertz, {"shape": 1e-4, "scale": 10}, TEN, at_failure(20, 10)),
    Design(cs.Gompertz, {"shape": 0.5, "scale": 10}, TEN, at_failure(20, 10)),
    Design(cs.Gompertz, {"shape": 5, "scale": 10}, TEN, at_failure(20, 10)),
    Design(cs.Gompertz, {"shape": 1e-4, "scale": 10}, SMALL, by_clock(30, 6)),
    Design(cs.Gompertz, {"shape": 0.01, "scale": 10}, FIELD, by_clock(2000, 5)),
    Design(cs.Lomax, {"shape": 3, "scale": 10}, TEN, at_failure(20, 10)),
    Design(cs.GeneralizedInvertedExponential, {"shape": 1e4, "scale": 1000}, TEN, at_failure(20, 10)),
    Design(PowerLaw, {"lam": 1e-12, "a": 4}, FIELD, by_clock(2000, 5), 0.3),
    Design(Chen, {"lam": 0.01, "b": 0.5}, FIVE, at_failure(20, 5), 0.3),
    Design(cs.Weibull, WEIBULL, f"{FIELD}: the forecast", by_clock(2000, 5), 0.2, forecasts=True),
]


def misses(design, tests, seed=1):
    """Return the number of tests that have a posterior, and the share of them in which each limit misses."""
    truth, rng = design.model.dist(**design.params), np.random.default_rng(seed)
    missed = []
    for _ in range(tests):
        model = design.simulate(design.model, truth, rng)
        try:
            with collected_warnings():
                posterior = model.bayes(draws=8000, rng=rng)
        except cs.EstimationError as error:
            if "no failures" not in str(error):
                missed.append([True, True])  # a refusal counts against both limits
            continue
        missed.append((forecast_misses if design.forecasts else b10_misses)(posterior, truth, rng))
    return len(missed), np.mean(missed, axis=0)


def b10_misses(posterior, truth, rng):
    exog = {"x": [0]} if "x" in posterior.model.exog_names else None
    lower, upper = posterior.conf_int(which="B10", exog=exog).iloc[0]
    return [lower > truth.ppf(0.1), upper < truth.ppf(0.1)]


def forecast_misses(posterior, truth, rng):
    """Forecast the failures of 2,000 units, as old as those of the field data, until they are twice as old."""
    age = truth.ppf(5 / 2000)
    with collected_warnings():
        forecast = posterior.forecast(age, pd.DataFrame({"time": [age], "count": [2000]})).iloc[0]
    count = rng.binomial(2000, 1 - truth.sf(2 * age) / truth.sf(age))
    return [count < forecast["lower"], count > forecast["upper"]]


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--tests", type=int, default=1000)
    parser.add_argument("--only", default="")
    args = parser.parse_args()
    print("| truth | test | samples | lower limit | upper limit |\n|---|---|---|---|---|")
    for design in DESIGNS:
        name, value = next(iter(design.params.items()))
        label = f"{design.model.family.name}, {name} {value:g} | {design.plan}"
        if args.only in label:
            used, rates = misses(design, round(design.share * args.tests))
            print(f"| {label} | {used:,} | {rates[0]:.3f} | {rates[1]:.3f} |", flush=True)


if __name__ == "__main__":
    main()
