"""The quick engine for studies in which theta is conjugate given the other parameter, and so integrates out."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from censreg.bayes.engines.gamma_rows import GammaRows
from censreg.bayes.engines.quadrature import Quadrature
from censreg.bayes.marginals.base import Marginal
from censreg.bayes.marginals.conjugate_rows import GammaMixture, OtherParameter
from censreg.bayes.priors.defaults import Given, take_priors
from censreg.families.links import LOG
from censreg.families.proportional import ProportionalHazards
from censreg.likelihood.likelihood import Likelihood
from censreg.numerics import Array, chunks, quiet

#: The rows at the first try, and for the samples that it leaves in doubt.
_ROWS, _MORE_ROWS = 161, 641
#: The samples in doubt that share an engine, which bounds the memory of a grid.
_SAMPLES_IN_A_RETRY = 125


class Collapsed(Quadrature):
    """The parameters' moments are sums over one coordinate. A sample in doubt gets more rows, and then a grid."""

    def __init__(self, likelihood: Likelihood, given: Given, rows: int = _ROWS) -> None:
        super().__init__(likelihood, given, quick=True)
        self._rows = rows
        #: The numbers of some samples that were in doubt, with the engine that they got.
        self._retries: list[tuple[Array, Quadrature]] = []

    @cached_property
    def gamma_rows(self) -> GammaRows:
        """The posterior, with theta integrated out."""
        return GammaRows(self.density, self._rows)

    @cached_property
    def proper(self) -> Array:  # type: ignore[override]
        proper = self.gamma_rows.settled.copy()
        for samples, engine in self._retries_of(~proper):
            proper[samples] = engine.proper
        return proper

    def _retries_of(self, marked: Array) -> list[tuple[Array, Quadrature]]:
        """Return the retries that hold the marked samples. They are kept, as a search asks for the same ones often."""
        new = marked.copy()
        for samples, _ in self._retries:
            new[samples] = False
        numbers = np.flatnonzero(new)
        for part in chunks(len(numbers), _SAMPLES_IN_A_RETRY):
            self._retries.append((numbers[part], self._closer_engine(numbers[part])))
        return [(samples, engine) for samples, engine in self._retries if marked[samples].any()]

    def _closer_engine(self, samples: Array) -> Quadrature:
        likelihood, given = self.likelihood.take(samples), take_priors(self.given, samples)
        if self._rows < _MORE_ROWS:
            return Collapsed(likelihood, given, _MORE_ROWS)
        return Quadrature(likelihood, given, quick=True)

    @quiet
    def parameter(self, place: int) -> Marginal:
        def on_whole_grid() -> Marginal:
            return Quadrature.parameter(self, place)

        def retry(marked: Array) -> list[tuple[Array, Marginal]]:
            return [(samples, engine.parameter(place)) for samples, engine in self._retries_of(marked)]

        family, rows = self.likelihood.family, self.gamma_rows.rows
        parameter = self.likelihood.free[place]
        if parameter.name == family.pooled:
            return GammaMixture(self.gamma_rows, self.proper, on_whole_grid, retry, power=float(family.theta_power()))
        eta = self.density.links(rows.outer[..., None], rows.centre[..., None])
        return OtherParameter(
            self.gamma_rows, self.proper, on_whole_grid, retry, log_values=eta[parameter.position][..., 0]
        )


@quiet
def collapsed_engine(likelihood: Likelihood, given: Given) -> Collapsed | None:
    """Return the engine if, of two parameters with the log link, one is a fixed power of theta and is conjugate."""
    family = likelihood.family
    if not isinstance(family, ProportionalHazards) or likelihood.size != 2:
        return None
    if any(family.link_of(name) is not LOG for name in family.parameters):
        return None
    engine = Collapsed(likelihood, given)
    centre, _ = engine.density.outer_guess()
    return engine if engine.density.conditional(centre[:, None]).exact else None
