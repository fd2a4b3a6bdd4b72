"""The maximum for competing modes. If every cause and time is known, each mode is a fit of its own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from censreg.counts import Counts
from censreg.families.composite.competing import Competing, counts_of_mode
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.searches.base import Maximise, highest_of_each
from censreg.likelihood.status import Maximum
from censreg.numerics import Array, Values
from censreg.numerics.newton import Peak, newton

#: Masked causes can make several peaks; in a larger sample the first that is found is taken to be the highest.
_MOST_ROWS_FOR_RIVALS = 2000
_ITERATIONS = 100


def factorises(counts: Counts) -> bool:
    """Whether the likelihood is a product with a factor for each mode."""
    return counts.are_exact and counts.mode is not None and not counts.masked_share.any()


def mode_likelihood(likelihood: Likelihood, number: int, masked_share: Values = 0.0) -> Likelihood:
    """Return the likelihood of one mode, to which the other modes' failures are survivors.

    It is a factor of the whole if that `factorises`, and otherwise good for a start.
    """
    system = likelihood.family
    assert isinstance(system, Competing)
    part = system.parts[number]
    counts = replace(counts_of_mode(likelihood.counts, part, number, masked_share), cutoff=None)
    return likelihood.of_part(part.family, part.positions, counts)


def search_modes(likelihood: Likelihood, start: Array | None, maximise: Maximise) -> Maximum:
    """Fit the modes one by one. Unless that is the maximum, climb from there, and from other shares of the masked."""
    counts, samples = likelihood.counts, np.arange(len(likelihood))
    modes = len(likelihood.family.modes)
    if factorises(counts):
        return Maximum.at(_one_by_one(likelihood, np.zeros(modes), maximise))

    shares: list[Array] = [np.full(modes, 1 / modes)]
    if counts.masked_share.any() and counts.time.shape[1] <= _MOST_ROWS_FOR_RIVALS:
        shares += list(_early_to_one_mode(counts, modes))
    starts = [_one_by_one(likelihood, share, maximise).beta for share in shares]
    if start is not None:
        starts.append(start)

    owners = np.tile(samples, len(starts))
    climbs = newton(likelihood.take(owners), np.vstack(starts), _ITERATIONS)
    return Maximum.at(highest_of_each(climbs, owners, len(samples), peaks_only=bool(likelihood.spiking)))


def _early_to_one_mode(counts: Counts, modes: int) -> Array:
    """Return (starts, modes, samples, rows) shares: each mode in turn gets most of the early masked failures."""
    favoured = np.eye(modes, dtype=bool)[:, :, None, None]
    shares = np.where(favoured == counts.is_early, 1.0, 0.05)
    return shares / shares.sum(axis=1, keepdims=True)


def _one_by_one(likelihood: Likelihood, masked_shares: Array, maximise: Maximise) -> Peak:
    """Fit each mode by itself, with its entry of `masked_shares`, and put the results side by side."""
    system = likelihood.family
    assert isinstance(system, Competing)
    samples, size = len(likelihood), likelihood.size
    beta, cov = np.zeros((samples, size)), np.zeros((samples, size, size))
    value, ok = np.zeros(samples), np.ones(samples, bool)
    for number, part in enumerate(system.parts):
        found = maximise(mode_likelihood(likelihood, number, masked_shares[number]))
        places = likelihood.places_of(part.positions)
        beta[:, places] = found.last
        cov[:, places[:, None], places] = found.cov
        value += found.height
        ok &= found.ok
    return Peak(beta, value, cov, ok, ok.copy())
