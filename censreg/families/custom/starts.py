"""Starting values for a family of which nothing is known: a coordinate search in long strides."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from censreg.counts import Counts
from censreg.families.base import Family, Known
from censreg.numerics import Array, chunks
from censreg.numerics.jets import value_of
from censreg.numerics.log_scale import weigh

#: The moves tried for each parameter, in link units.
_MOVES = np.array([sign * size for size in (0.5, 1.0, 2.0, 4.0, 8.0, 20.0) for sign in (1, -1)])
#: The log-likelihood that a move must gain for each unit of its length, or it could end on a plateau far away.
_GAIN_PER_UNIT = 0.05
_MOST_SWEEPS = 12
_TERMS_TOGETHER = 20_000


def centre_and_size(counts: Counts, origin: float) -> tuple[Array, Array]:
    """Return each sample's typical failure time, and a length of time that suits a scale parameter."""
    share = counts.failed / counts.failures[:, None]
    if origin == 0:
        geometric_mean = np.exp(weigh(share, np.log(counts.time)).sum(axis=-1))
        return geometric_mean, geometric_mean
    mean = (share * counts.time).sum(axis=-1)
    deviation = (counts.units * np.abs(counts.time - mean[:, None])).sum(axis=-1) / counts.units.sum(axis=-1)
    return mean, np.where(deviation > 0, deviation, 1.0)


def loglike_at(family: Family, counts: Counts, eta: Sequence[Array]) -> Array:
    """Return each sample's log-likelihood at (..., samples) links; -inf where it cannot be evaluated."""
    columns = [link[..., None] for link in eta]
    terms = value_of(family.terms(counts.time, counts.failed, counts.removed, columns))
    if counts.entry is not None:
        terms = terms + weigh(counts.units, family.cumulative_hazard(counts.entry, *family.natural(columns)))
    total = terms.sum(axis=-1)
    return np.where(np.isfinite(total), total, -np.inf)


def coordinate_search(family: Family, counts: Counts, eta: Sequence[Array], known: Known) -> list[Array]:
    """Climb from `eta`, one parameter at a time, in two orders; return the better end for each sample."""
    free = [i for i in range(len(eta)) if i not in known]
    # Moving the regressed parameter first suits a wide distribution, and moving it last a narrow one.
    free.sort(key=lambda i: family.parameters[i] != family.regressed)
    wide, at_wide = _sweeps(family, counts, eta, free)
    narrow, at_narrow = _sweeps(family, counts, eta, free[1:] + free[:1])
    return [np.where(at_narrow > at_wide, x, y) for x, y in zip(narrow, wide, strict=True)]


def _sweeps(family: Family, counts: Counts, start: Sequence[Array], order: list[int]) -> tuple[list[Array], Array]:
    """Move each parameter in turn, until a sweep gains less than 1 for each failure."""
    eta = list(start)
    best = loglike_at(family, counts, eta)
    for sweep in range(_MOST_SWEEPS):
        before = best
        for index in order:
            eta[index], best = _best_move(family, counts, eta, index, best)
        lost = ~np.isfinite(best)
        if not (lost | (best > before + counts.failures)).any():
            break
        # Where no single move gave a positive likelihood, all links shift: by -1, then 2, then -3, and so on.
        shift = (-1) ** (sweep + 1) * (sweep + 1.0)
        for index in order:
            eta[index] = eta[index] + np.where(lost, shift, 0.0)
    return eta, best


def _best_move(family: Family, counts: Counts, eta: list[Array], index: int, best: Array) -> tuple[Array, Array]:
    """Return the best link found for one parameter, and the log-likelihood there."""
    chosen = eta[index]
    unit = family.link_units(eta)[index]
    moved = eta[index] + _MOVES[:, None] * unit
    trial = list(eta)
    for part in chunks(len(_MOVES), _TERMS_TOGETHER // counts.time.size):
        trial[index] = moved[part]
        values = np.broadcast_to(loglike_at(family, counts, trial), moved[part].shape)
        for move, link, value in zip(_MOVES[part], moved[part], values, strict=True):
            better = value > best + _GAIN_PER_UNIT * abs(move)
            chosen = np.where(better, link, chosen)
            best = np.where(better, value, best)
    return chosen, best
