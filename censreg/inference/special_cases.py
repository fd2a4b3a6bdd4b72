"""The ways in which one family lies within another."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

from censreg.families.base import Family
from censreg.families.burr import BurrXII
from censreg.families.composite.base import Composite
from censreg.families.composite.competing import Competing
from censreg.families.composite.limited import LimitedFailure
from censreg.families.composite.mixture import Mixture
from censreg.families.composite.shifted import Shifted
from censreg.families.exponentiated import GeneralizedExponential
from censreg.families.exponentiated_weibull import ExponentiatedWeibull
from censreg.families.gamma import Gamma
from censreg.families.generalized_gamma import GeneralizedGamma
from censreg.families.log_logistic import LogLogistic
from censreg.families.normal import LogNormal
from censreg.families.weibull import Exponential, InverseWeibull, Rayleigh, Weibull


class SpecialCase(NamedTuple):
    """How a larger family turns into a smaller one. All names are the larger's, unless it is said otherwise.

    Attributes
    ----------
    held : mapping
        The values that do it.
    renamed : mapping
        The smaller family's names for the other parameters, where they differ.
    constant : tuple of str
        Parameters of the smaller family that must have no covariates.
    on_boundary : tuple of str
        Those of `held` whose value is an end of their range.
    absent : tuple of str
        Parameters that then mean nothing.
    """

    held: Mapping[str, float] = {}
    renamed: Mapping[str, str] = {}
    constant: tuple[str, ...] = ()
    on_boundary: tuple[str, ...] = ()
    absent: tuple[str, ...] = ()

    def within(self, large: Family, large_prefix: str, small_prefix: str) -> SpecialCase:
        """Return the same case for a part `large` of a composite, given the prefixes of the two parts' names."""
        return SpecialCase(
            held={large_prefix + name: value for name, value in self.held.items()},
            renamed={large_prefix + name: small_prefix + self.renamed.get(name, name) for name in large.parameters},
            constant=tuple(small_prefix + name for name in self.constant),
            on_boundary=tuple(large_prefix + name for name in self.on_boundary),
            absent=tuple(large_prefix + name for name in self.absent),
        )

    def joined(self, other: SpecialCase) -> SpecialCase:
        """Return the case in which both hold."""
        return SpecialCase(
            held={**self.held, **other.held},
            renamed={**self.renamed, **other.renamed},
            constant=self.constant + other.constant,
            on_boundary=self.on_boundary + other.on_boundary,
            absent=self.absent + other.absent,
        )


_AS_LOG_LOCATION = {"mu": "scale", "sigma": "shape"}
#: Smaller families that lie in the interior of larger ones.
_INTERIOR: dict[tuple[type[Family], type[Family]], SpecialCase] = {
    (Exponential, Weibull): SpecialCase({"shape": 1.0}),
    (Exponential, Gamma): SpecialCase({"shape": 1.0}),
    (Exponential, GeneralizedExponential): SpecialCase({"shape": 1.0}),
    (Rayleigh, Weibull): SpecialCase({"shape": 2.0}),
    (LogLogistic, BurrXII): SpecialCase({"d": 1.0}, {"c": "shape"}),
    (Weibull, GeneralizedGamma): SpecialCase({"q": 1.0}, _AS_LOG_LOCATION),
    (LogNormal, GeneralizedGamma): SpecialCase({"q": 0.0}, _AS_LOG_LOCATION),
    (InverseWeibull, GeneralizedGamma): SpecialCase({"q": -1.0}, _AS_LOG_LOCATION),
    (Exponential, GeneralizedGamma): SpecialCase({"q": 1.0, "sigma": 1.0}, _AS_LOG_LOCATION),
    (Rayleigh, GeneralizedGamma): SpecialCase({"q": 1.0, "sigma": 0.5}, _AS_LOG_LOCATION),
    (Gamma, GeneralizedGamma): SpecialCase({}, _AS_LOG_LOCATION, constant=("shape",)),  # q equals sigma
    (Weibull, ExponentiatedWeibull): SpecialCase({"power": 1.0}),
    (Exponential, ExponentiatedWeibull): SpecialCase({"power": 1.0, "shape": 1.0}),
    (Rayleigh, ExponentiatedWeibull): SpecialCase({"power": 1.0, "shape": 2.0}),
    (GeneralizedExponential, ExponentiatedWeibull): SpecialCase({"shape": 1.0}, {"power": "shape"}),
}


def special_cases(small: Family, large: Family) -> Iterator[SpecialCase]:
    """Yield each way in which `large` holds `small`."""
    if small.step_starts != large.step_starts:
        return
    if small == large:
        yield SpecialCase()
    elif (type(small), type(large)) in _INTERIOR:
        yield _INTERIOR[type(small), type(large)]
    elif isinstance(large, Composite):
        if isinstance(small, Composite) and type(small) is type(large):
            yield from _part_by_part(small, large)
        yield from _by_a_further_parameter(small, large)


def _part_by_part(small: Composite, large: Composite) -> Iterator[SpecialCase]:
    smaller = {part.prefix: part.family for part in small.parts}
    if smaller.keys() != {part.prefix for part in large.parts}:
        return
    of_parts = [
        [
            case.within(part.family, part.prefix, part.prefix)
            for case in special_cases(smaller[part.prefix], part.family)
        ]
        for part in large.parts
    ]
    for cases in product(*of_parts):
        whole = SpecialCase()
        for case in cases:
            whole = whole.joined(case)
        yield whole


def _by_a_further_parameter(small: Family, large: Composite) -> Iterator[SpecialCase]:
    if isinstance(large, Competing):
        return
    for number, part in enumerate(large.parts):
        if isinstance(large, Shifted):
            further = SpecialCase({"location": 0.0})
        elif isinstance(large, LimitedFailure):
            further = SpecialCase({"fraction": 1.0}, on_boundary=("fraction",))
        elif isinstance(large, Mixture):
            other = large.parts[1 - number]
            further = SpecialCase(
                {"weight": 1.0 - number}, on_boundary=("weight",), absent=(*other.of(large.parameters),)
            )
        else:
            continue
        for case in special_cases(small, part.family):
            yield case.within(part.family, part.prefix, "").joined(further)
