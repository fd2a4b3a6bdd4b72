"""How often the limits of one-sample empirical Bayes miss: python -m benchmarks.one_sample [--samples 1000]

Prints a Markdown table: the misses of the lower and the upper 95% limit, for the B10 life and for one new unit's life.
"""

import argparse
from typing import NamedTuple

import numpy as np
from scipy import stats

import censreg as cs

PRIOR_SHAPE = 3
ONE_UNIT = cs.schemes.Complete(n=1)


class Case(NamedTuple):
    """The model, its true parameters, the plan, and the prior of a second free parameter."""

    model: type
    truth: dict
    scheme: object
    prior: dict | None = None

    def samples(self, usual):
        """A second parameter makes each analysis much slower, so such a case gets a quarter of the samples."""
        return usual if self.prior is None else usual // 4


CASES = {
    "exponential, 4 failures of 10": Case(cs.Exponential, {"scale": 1}, cs.schemes.TypeII(n=10, failures=4)),
    "exponential, Type-I, 5 failures expected of 20": Case(
        cs.Exponential, {"scale": 1}, cs.schemes.TypeI(n=20, time_limit=0.29)
    ),
    "generalized Pareto (theta 0.5, sigma 2 under uniform(0, 5)), 5 failures of 10": Case(
        cs.GeneralizedPareto,
        {"theta": 0.5, "sigma": 2},
        cs.schemes.TypeII(n=10, failures=5),
        {"sigma": stats.uniform(0, 5)},
    ),
}


def misses(case, samples, rng):
    """Return the shares of lower and upper limits that miss: for B10 by default and by name, then for a new life.

    A new life is not drawn: its chance of missing is known. A test without failures has no analysis, and is skipped.
    """
    dist = case.model.dist(**case.truth)
    b10 = dist.ppf(0.1)
    rows = []
    while len(rows) < samples:
        sample = case.scheme.sample(dist, rng=rng)
        if "failed" in sample and not sample["failed"].any():
            continue
        response = "Progressive(time, removed, failed)" if "failed" in sample else "Progressive(time, removed)"
        model = case.model.from_formula(f"{response} ~ 1", sample, scheme=case.scheme)
        result = model.empirical_bayes(prior_shape=PRIOR_SHAPE, prior=case.prior)
        row = []
        for method in ({}, {"method": "equal-tailed"}):
            lower, upper = result.conf_int(which="B10", **method).iloc[0]
            row += [b10 < lower, b10 > upper]
        for method in ({}, {"method": "equal-tailed"}):
            lower, upper = result.predict_future(ONE_UNIT, **method)[["lower", "upper"]].iloc[0]
            row += [dist.cdf(lower), dist.sf(upper)]
        rows.append(row)
    return np.mean(rows, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    samples = parser.parse_args().samples
    print('| test | B10: default | `"equal-tailed"` | a new life: default | `"equal-tailed"` |\n|---|---|---|---|---|')
    for name, case in CASES.items():
        shares = misses(case, case.samples(samples), np.random.default_rng(1)).reshape(4, 2)
        print(f"| {name} | {' | '.join(f'{lower:.3f}, {upper:.3f}' for lower, upper in shares)} |", flush=True)


if __name__ == "__main__":
    main()
