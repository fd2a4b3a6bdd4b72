"""How far Lindley's and Tierney and Kadane's estimates are from the exact ones: python benchmarks/approximations.py

Prints a Markdown table of the median, and the 95th percentile, of the relative error over simulated Weibull tests.
"""

import warnings

import numpy as np
from scipy import stats

import censreg as cs

TESTS = 200
TRUTH = cs.Weibull.dist(shape=1.5, scale=2)
PRIOR = {"shape": stats.gamma(2, scale=1), "scale": stats.gamma(2, scale=1)}
LOSSES = {"mean": cs.losses.Squared(), "LINEX(1)": cs.losses.Linex(1)}
APPROXIMATIONS = ("lindley", "tierney-kadane")


def errors(failures, rng):
    """Return (tests, losses, approximations) errors, each the larger of the two parameters'; inf for a breakdown."""
    plan = cs.schemes.ProgressiveTypeII(removals=[1] * failures)
    found = np.full((TESTS, len(LOSSES), len(APPROXIMATIONS)), np.inf)
    for test in range(TESTS):
        posterior = cs.Weibull(plan.sample(TRUTH, rng=rng)["time"], scheme=plan).bayes(PRIOR)
        for row, loss in enumerate(LOSSES.values()):
            exact = posterior.estimate(loss)
            for column, name in enumerate(APPROXIMATIONS):
                error = abs(posterior.estimate(loss, approximation=name) / exact - 1).max(skipna=False)
                found[test, row, column] = np.nan_to_num(error, nan=np.inf, posinf=np.inf)
    return found


def cell_text(values):
    median, worst = np.quantile(values, [0.5, 0.95], method="inverted_cdf")
    return f"{100 * median:.2g}% ({'breaks down' if np.isinf(worst) else f'{100 * worst:.2g}%'})"


if __name__ == "__main__":
    warnings.simplefilter("ignore", cs.CensregWarning)
    headings = [f"{name}, {loss}" for loss in LOSSES for name in ("Lindley", "Tierney-Kadane")]
    print(f"| failures | {' | '.join(headings)} |\n{'|---' * 5}|")
    for failures in (5, 10, 30, 100):
        cells = map(cell_text, errors(failures, np.random.default_rng(1)).reshape(TESTS, -1).T)
        print(f"| {failures} | {' | '.join(cells)} |", flush=True)
