"""The level of the default tests and intervals, called as a user would: python benchmarks/default_calls.py

Prints two Markdown tables: the size of 5% tests of a true hypothesis, and how often each limit of a 95% interval
misses. Samples without an estimate are left out. The slow tests run the same cases on fewer samples.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import censreg as cs

LIFE = cs.Weibull.dist(shape=1.5, scale=100)
SURV = "Surv(time, event) ~ "
Shifted = cs.shifted(cs.Weibull)


def cells(rng, life=LIFE, groups=1, units=10, failures=5, by_clock=False):
    """A row for each unit of some like tests. Each stops at a failure, or when that many are expected."""
    lives = np.sort(life.rvs(groups * units, rng=rng).reshape(groups, units), axis=1)
    end = life.ppf(failures / units) if by_clock else lives[:, [failures - 1]]
    labels = np.repeat([f"g{number}" for number in range(groups)], units)
    return pd.DataFrame({"time": np.minimum(lives, end).ravel(), "event": (lives <= end).ravel(), "g": labels})


def lots(rng, count, levels=2):
    """Lots of six lognormal lives, with half the variance of log life between lots. The treatment has no effect."""
    lot = np.repeat(np.arange(count), 6)
    log_life = (rng.normal(size=count)[lot] + rng.normal(size=len(lot))) / np.sqrt(2)
    return pd.DataFrame({"time": np.exp(log_life), "lot": lot, "g": [f"g{number % levels}" for number in lot]})


def fitted(frame, right="1", model=cs.Weibull, **options):
    return model.from_formula(SURV + right, frame).fit(**options)


def of_lots(rng, count, levels=2):
    return cs.LogNormal.from_formula("time ~ g + cluster(lot)", lots(rng, count, levels)).fit()


def two_groups(rng, model=cs.Weibull, life=LIFE, **design):
    return fitted(cells(rng, life, groups=2, **design), "g", model).pvalues["g[T.g1]"]


def all_groups_alike(fit):
    return fit.wald_test(np.eye(len(fit.params))[fit.params.index.str.startswith("g[")]).pvalue


def against_smaller(frame, large, small):
    """The p-value of the larger fit against the smaller. Each is a model and a right side."""
    return fitted(frame, large[1], large[0]).compare_lr_test(fitted(frame, small[1], small[0]))[1]


def limited_failure(rng):
    frame = cells(rng, units=20, failures=10, by_clock=True)
    try:
        return against_smaller(frame, (cs.limited_failure(cs.Weibull), "1"), (cs.Weibull, "1"))
    except cs.EstimationError:  # the fraction runs to 1, so nothing speaks against the Weibull
        return 1.0


SIZES = {
    "`pvalues`: two Weibull groups, each stopped at 5 failures of 10": two_groups,
    "the same, stopped by the clock with 5 expected": partial(two_groups, by_clock=True),
    "the same, lognormal": partial(
        two_groups, model=cs.LogNormal, life=cs.LogNormal.dist(shape=1, scale=100), by_clock=True
    ),
    "two gamma groups of 5 failures in 10": partial(two_groups, model=cs.Gamma, life=cs.Gamma.dist(shape=2, scale=50)),
    '`t_test("scale = 100")`: 5 failures of 20': lambda rng: fitted(cells(rng, units=20)).t_test("scale = 100").pvalue,
    "`wald_test`: four groups of 5 failures in 10": lambda rng: all_groups_alike(fitted(cells(rng, groups=4), "g")),
    "the same, ten groups": lambda rng: all_groups_alike(fitted(cells(rng, groups=10), "g")),
    "`compare_lr_test`: three groups, by the clock": lambda rng: against_smaller(
        cells(rng, groups=3, by_clock=True), (cs.Weibull, "g"), (cs.Weibull, "1")
    ),
    "Weibull against exponential, 6 expected of 30": lambda rng: against_smaller(
        cells(rng, cs.Exponential.dist(scale=1), units=30, failures=6, by_clock=True),
        (cs.Weibull, "1"),
        (cs.Exponential, "1"),
    ),
    "limited failure against Weibull, 10 expected of 20": limited_failure,
    "`pvalues` with `cluster()`: a treatment of 4 lots": lambda rng: of_lots(rng, 4).pvalues["g[T.g1]"],
    "the same, 10 lots": lambda rng: of_lots(rng, 10).pvalues["g[T.g1]"],
    "`wald_test`: four treatments of 12 lots": lambda rng: all_groups_alike(of_lots(rng, 12, levels=4)),
}


def life_limits(fit, life, fraction=0.1, exog=None):
    return *fit.get_prediction(exog, "quantile", fraction).conf_int().iloc[0], life.ppf(fraction)


def field_data(rng):
    ages = rng.uniform(0, 1, 2000) * 26.5  # by which 5 failures are expected
    life = cs.Weibull.dist(shape=3, scale=123)
    lives = life.rvs(2000, rng=rng)
    return life_limits(cs.Weibull(cs.Surv(np.minimum(lives, ages), lives <= ages)).fit(), life)


def with_a_threshold(rng, shape, fraction):
    life = Shifted.dist(shape=shape, scale=100, location=50)
    model = Shifted(life.rvs(20, rng=rng))
    return life_limits(model.fit() if shape > 1 else model.fit_spacings(), life, fraction)


def on_the_first_failure(rng):
    life = cs.TwoParameterExponential.dist(location=5, scale=3)
    fit = fitted(cells(rng, life, groups=2), "g", cs.TwoParameterExponential)
    return life_limits(fit, life, exog={"g": ["g0"]})


def strength_over_stress(rng, **design):
    laws = cs.Weibull.dist(shape=2, scale=150), cs.Weibull.dist(shape=2, scale=100)
    fits = [fitted(cells(rng, law, units=15, failures=6, **design)) for law in laws]
    return *cs.stress_strength(*fits).conf_int(), 150**2 / (150**2 + 100**2)


def a_new_unit(rng):
    table = fitted(cells(rng, units=20)).predict_future(cs.schemes.Complete(n=1))
    return *table.loc[0, ["lower", "upper"]], LIFE.rvs(1, rng=rng)[0]


TAILS = {
    "B10: 5 failures of 20, typed as `Surv`": lambda rng: life_limits(fitted(cells(rng, units=20)), LIFE),
    "the same, with a robust covariance": lambda rng: life_limits(fitted(cells(rng, units=20), cov_type="HC0"), LIFE),
    "B10: field data, 5 expected of 2,000": field_data,
    "B10 with `cluster()`, 20 lots": lambda rng: life_limits(
        of_lots(rng, 20), cs.LogNormal.dist(shape=1, scale=1), exog={"g": ["g0"]}
    ),
    "the spread with `cluster()`, 6 lots": lambda rng: (*of_lots(rng, 6).conf_int().loc["shape"], 1.0),
    "B10: shifted Weibull of shape 3, 20 lives": partial(with_a_threshold, shape=3, fraction=0.1),
    "its median": partial(with_a_threshold, shape=3, fraction=0.5),
    "the median by spacings, shape 0.8": partial(with_a_threshold, shape=0.8, fraction=0.5),
    "B10: two-parameter exponential, two groups of 5 failures": on_the_first_failure,
    "`stress_strength`: two tests of 6 failures in 15": strength_over_stress,
    "the same, by the clock": partial(strength_over_stress, by_clock=True),
    "`predict_future`: a new unit, from 5 failures of 20": a_new_unit,
}


def outcomes(case, samples):
    """Return what a case gives on each seeded sample that has an estimate."""
    found = []
    for seed in range(samples):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cs.CensregWarning)
            try:
                found.append(case(np.random.default_rng(seed)))
            except cs.EstimationError:
                continue
    return np.array(found, dtype=float)


def size(name, samples):
    pvalues = outcomes(SIZES[name], samples)
    return len(pvalues), np.mean(pvalues < 0.05)


def tails(name, samples):
    lower, upper, truth = outcomes(TAILS[name], samples).T
    return len(truth), np.mean(lower > truth), np.mean(upper < truth)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    for measure, cases, headings in ((size, SIZES, ["size"]), (tails, TAILS, ["lower limit", "upper limit"])):
        print(f"\n| call and design | samples | {' | '.join(headings)} |\n{'|---' * (2 + len(headings))}|")
        rows = Parallel(args.jobs, return_as="generator")(delayed(measure)(name, args.samples) for name in cases)
        for name, (samples, *rates) in zip(cases, rows, strict=True):
            print(f"| {name} | {samples:,} | {' | '.join(f'{rate:.3f}' for rate in rates)} |", flush=True)
