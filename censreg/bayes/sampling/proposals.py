"""Mixtures of Student laws, from which importance sampling draws."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from censreg.numerics import Array

#: Degrees of freedom. With four, the chi-square variable is -2 log(U U') for two uniform ones.
_DEGREES = 4.0
#: A Student law fits a normal one best if its scale is about this share of the normal's standard deviation.
_NARROWING = 0.92
_EM_STEPS = 4
#: A component's covariance is shrunk towards its last value, as if that rested on so many draws for each coordinate.
_PRIOR_DRAWS = 1.5
_LOG2_SOBOL_POINTS = 14


@dataclass(frozen=True)
class StudentMixture:
    """Components with (components,) `shares`, (components, size) `centres`, and square `roots` of their covariances."""

    shares: Array
    centres: Array
    roots: Array

    @classmethod
    def around(cls, centre: Array, root: Array) -> StudentMixture:
        """Return a single component."""
        return cls(np.ones(1), centre[None], root[None])

    def with_wide_copies(self, share: float, factor: float) -> StudentMixture:
        """Give `share` to copies that are `factor` times as wide: a defensive mixture (Hesterberg, 1995)."""
        return StudentMixture(
            np.append((1 - share) * self.shares, share * self.shares),
            np.vstack([self.centres, self.centres]),
            np.vstack([self.roots, factor * self.roots]),
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return (count, size) quasi-random points, which cover the law more evenly than independent ones."""
        size = self.centres.shape[1]
        uniforms = _shifted_sobol(count, size + 3, rng)
        component = np.searchsorted(np.cumsum(self.shares)[:-1], uniforms[0])
        chi_square = -2 * np.log(uniforms[-1] * uniforms[-2])
        standard = special.ndtri(uniforms[1:-2]) * (_NARROWING * np.sqrt(_DEGREES / chi_square))
        points = np.empty((count, size))
        for number, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            own = np.flatnonzero(component == number)
            points[own] = centre + (root @ standard[:, own]).T
        return points

    def log_density(self, points: Array) -> Array:
        """Return the log density, but for a constant that all such mixtures share."""
        size = points.shape[1]
        log_heights, distances = self._heights_and_distances(points)
        kernels = np.log(1 + distances / (_DEGREES * _NARROWING**2))
        top = log_heights.max()
        return top + np.log(np.exp(log_heights - top - (_DEGREES + size) / 2 * kernels).sum(axis=0))

    def _heights_and_distances(self, points: Array) -> tuple[Array, Array]:
        """Return each component's log share over its volume, and its (components, points) squared distances."""
        log_heights = np.log(self.shares) - np.linalg.slogdet(self.roots)[1]
        columns = np.ascontiguousarray(points.T)
        distances = np.empty((len(self.shares), len(points)))
        for number, inverse in enumerate(np.linalg.inv(self.roots)):
            standard = inverse @ (columns - self.centres[number][:, None])
            distances[number] = np.einsum("ij,ij->j", standard, standard)
        return log_heights[:, None], distances

    def split(self) -> StudentMixture:
        """Cut each component in two along its longest axis, keeping its mean and covariance."""
        axes, lengths, _ = np.linalg.svd(self.roots)
        offsets = 0.8 * axes[:, :, 0] * lengths[:, :1]
        lengths[:, 0] *= 0.6
        roots = axes * lengths[:, None, :]
        centres = np.vstack([self.centres - offsets, self.centres + offsets])
        return StudentMixture(np.tile(self.shares / 2, 2), centres, np.vstack([roots, roots]))

    def fitted_to(self, points: Array, weights: Array) -> StudentMixture:
        """Take steps of the EM algorithm for a normal mixture, on weighted points (Cappé et al., 2008)."""
        size = points.shape[1]
        draws = weights * weights.sum() / (weights @ weights)  # these add up to the effective sample size
        prior_draws = _PRIOR_DRAWS * size
        columns = np.ascontiguousarray(points.T)
        mixture = self
        for _ in range(_EM_STEPS):
            log_heights, distances = mixture._heights_and_distances(points)
            log_terms = log_heights - distances / 2
            terms = np.exp(np.maximum(log_terms - log_terms.max(axis=0), -50.0))
            owned = terms * (draws / terms.sum(axis=0))  # (components, points)
            totals = owned.sum(axis=1)

            centres = (owned @ points + mixture.centres) / (totals + 1)[:, None]
            deviations = columns - centres[:, :, None]
            scatter = (deviations * owned[:, None]) @ deviations.swapaxes(1, 2)
            last = mixture.roots @ mixture.roots.swapaxes(1, 2)
            covariances = (scatter + prior_draws * last) / (totals + prior_draws)[:, None, None]
            mixture = StudentMixture((totals + 1) / (totals + 1).sum(), centres, np.linalg.cholesky(covariances))
        return mixture


def _shifted_sobol(count: int, size: int, rng: np.random.Generator) -> Array:
    """Return (size, count) points, each uniform by a random shift of Sobol's sequence (Cranley and Patterson, 1976)."""
    sequence = _sobol(size)
    runs = [sequence[:, : count - start] + rng.random((size, 1)) for start in range(0, count, sequence.shape[1])]
    shifted = np.hstack(runs)
    return np.maximum(shifted - (shifted >= 1), 1e-300)


@lru_cache(maxsize=4)
def _sobol(size: int) -> Array:
    from scipy.stats import qmc

    return np.ascontiguousarray(qmc.Sobol(size, scramble=False).random_base2(_LOG2_SOBOL_POINTS).T)
