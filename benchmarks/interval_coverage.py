"""Coverage of 95% intervals for a Weibull on the plan of the fluid sample: python benchmarks/interval_coverage.py

Under this plan only the coverage of Wald's interval for the scale depends on the true parameters.
"""

import argparse

import numpy as np
from timing import report

import censreg as cs

PLAN = cs.schemes.ProgressiveTypeII(removals=[0, 0, 3, 0, 3, 0, 0, 5])
TRUTH = cs.Weibull.dist(shape=1, scale=9)


def coverage(method, tests):
    """Return the shares of tests whose intervals hold the shape, the scale and the B10 life."""
    frame, hits = PLAN.sample(TRUTH, size=tests, rng=1), 0
    options = {"rng": np.random.default_rng(2)} if method == "bootstrap" else {}
    wanted = np.array([*TRUTH.params.values(), TRUTH.ppf(0.1)])
    for times in frame.time.to_numpy().reshape(tests, -1):
        fit = cs.Weibull(cs.Progressive(times, PLAN.removals)).fit()
        estimands = [fit] if method == "wald" else [fit, fit.get_prediction(which="quantile", at=0.1)]
        lower, upper = np.vstack([x.conf_int(method=method, **options) for x in estimands]).T
        hits = hits + ((lower <= wanted[: len(lower)]) & (wanted[: len(lower)] <= upper))
    return hits / tests


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tests", type=int, default=5000, help="the two slow methods get 30%% of these")
    tests = parser.parse_args().tests
    for method, share in (("exact", 1), ("log", 1), ("wald", 1), ("bootstrap", 0.3), ("profile", 0.3)):
        size = round(tests * share)
        covered = coverage(method, size)
        cells = [
            f"{name} {x:.3f} +- {np.sqrt(x * (1 - x) / size):.3f}"
            for name, x in zip(("shape", "scale", "B10"), covered, strict=False)
        ]
        print(f"{method:<10}{size:>6} tests   {'   '.join(cells)}", flush=True)
        if method == "exact":
            report("exact: largest distance from 0.95", np.abs(covered - 0.95).max(), "", at_most=0.01)
