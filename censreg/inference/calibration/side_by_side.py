"""r* for a function of several independent fits, whose coefficients stand side by side and whose likelihoods add up."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from censreg.inference.calibration.modified_root import ModifiedProfile
from censreg.inference.calibration.outcomes import Outcomes
from censreg.inference.calibration.plans import Calibration
from censreg.likelihood.constrained import Pull, Target
from censreg.likelihood.likelihood import Likelihood
from censreg.numerics import Array
from censreg.numerics.jets import by_differences
from censreg.numerics.newton import Derivatives, Peak, newton

_STEP = 1e-3  # of a difference, in standard errors


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """Join (samples, size, size) matrices along the diagonal."""
    ends = np.cumsum([block.shape[-1] for block in blocks])
    whole = np.zeros((len(blocks[0]), ends[-1], ends[-1]))
    for block, end in zip(blocks, ends, strict=True):
        place = slice(end - block.shape[-1], end)
        whole[:, place, place] = block
    return whole


def joint_limits(
    parts: Sequence[Calibration], function: Callable[[Array], Array], errors: Array, error: float, z: Array
) -> Array:
    """Find where r* is each of `z`, for a `function` of (samples, size) coefficients; NaN if it is lost on the way.

    `errors` are the standard errors of the coefficients, and `error` is that of the function.
    """
    joint, tests = _Joint(parts), np.zeros(len(z), int)
    beta = np.hstack([part.beta for part in parts])[tests]
    target = _Function({}, function, _STEP * errors)
    profile = _JointProfile(cast(Likelihood, joint), beta, target, np.full(len(z), error), cast(Outcomes, joint), tests)
    found = profile.limits(z)
    return np.where(found.lost, np.nan, found.limit)


@dataclass(frozen=True)
class _Joint:
    """All that a profile asks of a likelihood and of its outcomes, for the sum of some single fits, less a `pull`."""

    parts: Sequence[Calibration]
    pull: Pull | None = None

    spiking = ()
    is_free_of_units = True

    def take(self, samples: Array) -> _Joint:
        return self if self.pull is None else replace(self, pull=self.pull.take(samples))

    def value(self, beta: Array) -> Array:
        total = np.sum([part.likelihood.value(own) for part, own in self._shared_out(beta)], axis=0)
        return total if self.pull is None else total - self.pull.value(cast(Likelihood, self), beta)

    def derivatives(self, beta: Array) -> Derivatives:
        values, scores, hessians = zip(
            *(x.likelihood.derivatives(own) for x, own in self._shared_out(beta)), strict=True
        )
        total = Derivatives(np.sum(values, axis=0), np.hstack(scores), block_diagonal(hessians))
        if self.pull is None:
            return total
        return Derivatives(*map(np.subtract, total, self.pull.derivatives(cast(Likelihood, self), beta)))

    def units(self, beta: Array) -> Array:
        return np.hstack([part.likelihood.units(own) for part, own in self._shared_out(beta)])

    def canonical(self, samples: Array, beta: Array) -> tuple[Array, Array]:
        phis, slopes = zip(*(x.outcomes.canonical(samples, own) for x, own in self._shared_out(beta)), strict=True)
        return np.hstack(phis), block_diagonal(slopes)

    def _shared_out(self, beta: Array) -> Iterator[tuple[Calibration, Array]]:
        ends = np.cumsum([part.likelihood.size for part in self.parts])
        return zip(self.parts, np.split(beta, ends[:-1], axis=1), strict=True)


class _JointProfile(ModifiedProfile):
    tolerance = 1e-5  # the function is differentiated numerically

    def climb(self, likelihood: Likelihood, pull: Pull, start: Array, iterations: int) -> Peak:
        return newton(replace(cast(_Joint, likelihood), pull=pull), start, iterations)


@dataclass(frozen=True)
class _Function(Target):
    """A function of the coefficients, which is differentiated by differences of `steps`."""

    function: Callable[[Array], Array]
    steps: Array

    def value(self, likelihood: Likelihood, beta: Array) -> Array:
        return self.function(beta)

    def derivatives(self, likelihood: Likelihood, beta: Array) -> Derivatives:
        def at(columns: list[Array]) -> Array:
            points = np.stack(np.broadcast_arrays(*columns), axis=-1)
            return self.function(points.reshape(-1, len(columns))).reshape(points.shape[:-1])

        steps = {i: np.full(len(beta), step) for i, step in enumerate(self.steps)}
        jet = by_differences(at, list(beta.T), steps, broadcasts=True)
        found = Derivatives.zeros(*beta.shape)
        found.value[:] = jet.value
        for i, slope in jet.first.items():
            found.score[:, i] = slope
        for (i, j), curvature in jet.second.items():
            found.hessian[:, i, j] = found.hessian[:, j, i] = curvature
        return found
