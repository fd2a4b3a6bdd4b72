"""How pooled 90% intervals serve one lot among ten, of five failures each: python benchmarks/each_group.py"""

import numpy as np
from scipy import stats

from censreg.empirical.batch import batch_intervals
from censreg.empirical.each_group import are_unusual, predictive_p_values
from censreg.empirical.hyperparameters import PriorEstimator
from censreg.empirical.pooling import Pooling

SAMPLES, LOTS, FAILURES, ALPHA = 10_000, 10, 5, 0.1
#: The mean life of the first lot; that of the others is 1.
CASES = {"like the others": 1, "3 times worse": 1 / 3, "6 times worse": 1 / 6, "6 times better": 6}


def row(mean):
    means = np.append(mean, np.ones(LOTS - 1))
    log_exposure = np.log(np.random.default_rng(1).gamma(FAILURES, means, (SAMPLES, LOTS)))
    own_width = np.ptp(np.log(stats.gamma(FAILURES).interval(1 - ALPHA)))
    cells = []
    for interval in ("hierarchical", "each-group"):
        lower, upper = batch_intervals(FAILURES, log_exposure, interval=interval, alpha=ALPHA, groups=[0])[:, 0].T
        cells.append(f"{np.mean((lower < mean) & (mean < upper)):.3f} ({np.log(upper / lower).mean() / own_width:.2f})")
    pooling = Pooling(np.full(log_exposure.shape, FAILURES), log_exposure, PriorEstimator("hierarchical", None))
    flagged = [are_unusual(p_values)[0] for p_values in predictive_p_values(pooling).reshape(SAMPLES, LOTS)]
    return [*cells, f"{np.mean(flagged):.2f}"]


if __name__ == "__main__":
    print('| the lot | default: coverage (width) | `"each-group"` | flagged |\n|---|---|---|---|')
    for name, mean in CASES.items():
        print(f"| {name} | {' | '.join(row(mean))} |", flush=True)
