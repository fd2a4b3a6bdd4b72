"""What a method of confidence intervals is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from censreg.errors import Remedy
from censreg.inference.estimands import Estimands
from censreg.inference.fit import Fit
from censreg.inference.intervals import binomial
from censreg.inference.replay import Verdict
from censreg.limits import check_limit, check_memory
from censreg.numerics import Array, Seed


@dataclass(frozen=True)
class Request:
    """The probabilities below the lower and the upper limit, and the user's `reps` and `rng`, if any.

    A level of 0 or 1 leaves that side open; a method may return anything there. The normal and the profile
    methods also take more than two levels.
    """

    levels: tuple[float, ...]
    reps: int | None = None
    rng: Seed = None

    @property
    def probabilities(self) -> Array:
        """The levels as an array."""
        return np.array(self.levels)


@dataclass
class Limits:
    """Confidence limits as (samples, estimands, 2), with a verdict on each sample in which something went wrong."""

    values: Array
    verdicts: dict[int, Verdict] = field(default_factory=dict)

    @classmethod
    def unknown(cls, samples: int, estimands: int, levels: int = 2) -> Limits:
        """Start with every limit NaN."""
        return cls(np.full((samples, estimands, levels), np.nan))

    def put(self, samples: Array, found: Limits) -> None:
        """Fill in the limits and the verdicts of some samples."""
        self.values[samples] = found.values
        self.verdicts |= {int(samples[number]): verdict for number, verdict in found.verdicts.items()}

    def judge(self, sample: int, verdict: Verdict) -> None:
        """Record a verdict, unless it finds nothing wrong."""
        if verdict.refusal or verdict.caution:
            self.verdicts[int(sample)] = verdict

    def single(self) -> Array:
        """Return the (estimands, 2) limits of a single fit, or raise or warn of what went wrong."""
        for verdict in self.verdicts.values():
            verdict.announce()
        return self.values[0]


def _always_applies(fit: Fit) -> None:
    """Accept any fit."""


def _is_no_test(fit: Fit, estimands: Estimands, values: Array) -> Array:
    raise NotImplementedError


@dataclass(frozen=True)
class Method:
    """A way to confidence limits.

    Attributes
    ----------
    description : str
        How a summary names it.
    limits : callable
        Returns limits on the estimands' working scale. Every sample of the fit that it is given has an estimate.
        It may leave NaN where an estimate is at the end of its range.
    require : callable
        Raises EstimationError if the method does not apply to a fit.
    roots : callable
        For a method that "auto" can choose: given a single fit, estimands of one kind, and a value of each on the
        working scale, returns the normal scores of the levels at which those values are limits. It gives p-values.
    for_probability : callable
        Gives the limits of a removal probability strictly between 0 and 1.
    trusts_model : bool
        Whether it ignores a robust covariance, and so must refuse a fit that has one.
    own_scale : bool
        Whether it works on the parameters' own scale rather than on their links.
    replays_each_sample : bool
        Whether it simulates anew for every sample. A study then supplies `reps` and `rng`.
    allows_for_boundary : bool
        Whether it holds for a threshold on the first failure. If not, the threshold's own pivot takes over.
    may_exclude_estimate : bool
        Whether limits from that pivot stay as they are even if the estimate lies outside them.
    keeps_to_support : bool
        Whether the limits of an end of the support are cut to what the data allow.
    """

    description: str
    limits: Callable[[Fit, Estimands, Request], Limits]
    require: Callable[[Fit], None] = _always_applies
    roots: Callable[[Fit, Estimands, Array], Array] = _is_no_test
    for_probability: binomial.Rule = binomial.clopper_pearson
    trusts_model: bool = True
    own_scale: bool = False
    replays_each_sample: bool = False
    allows_for_boundary: bool = False
    may_exclude_estimate: bool = False
    keeps_to_support: bool = True


class Choice(NamedTuple):
    """The method that serves a sample, and its `reps` unless the user gave some."""

    method: Method
    reps: int | None = None


@dataclass(frozen=True)
class Chooser:
    """An entry of the table of methods that hands each sample to another; see `Method` for the attributes.

    `choose` is given a fit in which every sample has an estimate, and returns a choice for each.
    """

    choose: Callable[[Fit], list[Choice]]
    for_probability: binomial.Rule = binomial.clopper_pearson
    own_scale: bool = False
    replays_each_sample: bool = False


def quantiles_of_draws(draws: Array, probabilities: Array) -> Array:
    """Return order statistics over the first axis, with a last axis for the `probabilities`.

    Of n draws the quantile at p is the one of rank p(n + 1). Unlike interpolation, that keeps infinities. NaN is
    left out.
    """
    ordered = np.sort(draws, axis=0)
    present = (~np.isnan(draws)).sum(axis=0)
    ranks = np.round(np.multiply.outer(probabilities, present + 1))
    places = np.clip(ranks - 1, 0, np.maximum(present - 1, 0)).astype(int)
    return np.moveaxis(np.take_along_axis(ordered, places, axis=0), 0, -1)


def check_draws(draws: int, estimands: Estimands) -> None:
    """Refuse to evaluate too many estimands at too many draws."""
    remedy = f"Ask for fewer values or replicates, or use {Remedy(method='log')}."
    check_limit("simulated rows", draws * len(estimands), remedy)
    check_memory(30 * draws * len(estimands), remedy)
