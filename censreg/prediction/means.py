"""Predictive means: the mean of a failure time for known parameters, averaged over them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from censreg.families.base import Family
from censreg.numerics import Array, Values, chunks, quiet
from censreg.prediction.order_statistics import RankLaws
from censreg.prediction.sources import MeanLife, Source
from censreg.prediction.unobserved import UnobservedFailures, design_rows
from censreg.progress import tracked

_ROWS_TOGETHER = 64
#: A term that has fallen by this much, on the log scale, adds nothing.
_NEGLIGIBLE = 30.0
#: The number of nodes by which a rule is continued into a power tail.
_TAIL_NODES = 80


@quiet
def predictive_means(source: Source, family: Family, failures: UnobservedFailures) -> Array:
    """Return the mean of each failure time; inf where it does not exist."""
    means = np.empty(len(failures))
    for rows in tracked(list(chunks(len(failures), _ROWS_TOGETHER)), "means", "batch"):
        laws, start, designs = failures.part(rows)
        for k, row in enumerate(range(rows.start, rows.stop)):
            follows_infinite_mean = row > 0 and failures.rank[row] > 1 and means[row - 1] == np.inf
            if follows_infinite_mean:
                means[row] = np.inf
                continue
            mean_life = conditional_mean(family, laws, k, None if start is None else start[k])
            means[row] = source.average(mean_life, design_rows(designs, slice(k, k + 1)))
    return means


def conditional_mean(family: Family, laws: RankLaws, law: int, start: float | None) -> MeanLife:
    """Return the mean of one failure time as a function of the family's parameters.

    The time is H^-1(H(start) + E), where the cumulative hazard gained, E, follows the `law`-th of `laws`.
    """
    gains, weights = laws.nodes(law)

    def mean_life(params: Sequence[Array]) -> Array:
        columns = [np.asarray(value)[..., None] for value in params]
        spent = 0.0 if start is None else family.cumulative_hazard(np.asarray(start), *columns)
        times = family.time_at(spent + gains, *columns)
        # With a power tail the time grows like exp(E / index), so the terms fall like exp(-decay E).
        decay = laws.last_rate[law] - 1 / np.asarray(family.tail_index(*params), dtype=float)
        beyond = _beyond_last_node(gains, times[..., -1] * weights[-1], decay)
        return np.where(decay > 0, times @ weights + beyond, np.inf)

    return mean_life


def _beyond_last_node(gains: Array, last_term: Array, decay: Array) -> Values:
    """Continue a rule whose nodes `gains` are even in the log, if its terms fall too slowly to stop at the last."""
    convergent = decay[decay > 0]
    if not convergent.size or convergent.min() * gains[-1] >= _NEGLIGIBLE:
        return 0.0
    growth = (gains[-1] / gains[-2]) ** np.arange(1, _TAIL_NODES + 1)
    relative_terms = growth * np.exp(-decay[..., None] * gains[-1] * (growth - 1))
    return last_term * relative_terms.sum(axis=-1)
