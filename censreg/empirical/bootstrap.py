"""Choi's (1997) intervals from Laird and Louis's type III bootstrap, for a batch of samples."""

from __future__ import annotations

import numpy as np
from scipy import special

from censreg.arguments import whole_number
from censreg.empirical import gamma_law
from censreg.empirical.hierarchy import Priors
from censreg.empirical.hyperparameters import estimate_prior
from censreg.empirical.likelihood import POOLED
from censreg.empirical.mixture import GroupPosteriors
from censreg.empirical.roots import solve
from censreg.limits import check_limit
from censreg.numerics import Array, chunks, quiet

BOOTSTRAPS = ("laird-louis", "bias-corrected-1", "bias-corrected-2", "conditional", "morris")
ELEMENTS = 200_000
_LARGEST_SCORE = 8.0  # a calibrated tail below 1e-15 is no solution


def read_reps(reps: int, groups: int, refits: int = 1) -> int:
    """Check the number of replicates, each of which is fitted `refits` times."""
    reps = whole_number("reps", reps, minimum=20)
    check_limit("resampled replicates", reps, "Ask for fewer.")
    remedy = "Ask for fewer replicates, or use method='hierarchical', which needs none."
    check_limit("bootstrap replicates times groups", reps * groups * refits, remedy)
    return reps


def draw_exposures(failures: Array, shape: Array, log_scale: Array, reps: int, rng: np.random.Generator) -> Array:
    """Draw (samples, reps, groups) log exposures: each group's theta from the prior, then its test to r failures."""
    exposures = np.empty((len(failures), reps, failures.shape[1]))
    shape, log_scale = shape[:, None, None], log_scale[:, None, None]
    for part in chunks(reps, ELEMENTS // failures.size):
        size = exposures[:, part].shape
        exposures[:, part] = log_scale - _log_gamma(shape, size, rng) + _log_gamma(failures[:, None], size, rng)
    return exposures


def _log_gamma(shape: Array, size: tuple[int, ...], rng: np.random.Generator) -> Array:
    if (shape >= 0.2).all():
        return np.log(rng.standard_gamma(shape, size))
    # A gamma variable of small shape underflows, though its log does not.
    return np.log(rng.standard_gamma(shape + 1, size)) - rng.standard_exponential(size) / shape


class Bootstrap:
    """Replicates of (samples, groups) statistics, in which every group keeps its number of failures."""

    @quiet
    def __init__(
        self,
        failures: Array,
        log_exposure: Array,
        method: str,
        known_shape: float | None,
        reps: int,
        rng: np.random.Generator,
    ) -> None:
        self.failures, self.log_exposure, self.method, self.known_shape = failures, log_exposure, method, known_shape
        self.shape, self.log_scale = estimate_prior(failures, log_exposure, method, known_shape)
        self.draws = draw_exposures(failures, self.shape, self.log_scale, reps, rng)

    def refit(self, holding: int | None = None) -> Priors:
        """Estimate the prior from each replicate; group `holding` keeps its observed exposure."""
        shape, log_scale = np.empty((2, *self.draws.shape[:2]))
        for part in chunks(self.draws.shape[1], ELEMENTS // self.failures.size):
            draws = self.draws[:, part].copy()
            if holding is not None:
                draws[..., holding] = self.log_exposure[:, holding, None]
            fit = estimate_prior(self.failures[:, None], draws, self.method, self.known_shape)
            shape[:, part], log_scale[:, part] = fit
        return Priors.equally_likely(shape, log_scale)

    @quiet
    def log_limits(self, interval: str, alpha: float, groups: Array) -> Array:
        """Return (samples, groups, 2) limits of log theta; NaN where there is none."""
        score = -float(special.ndtri(alpha / 2))
        shared = None if interval == "conditional" else self.refit()
        limits = np.empty((len(self.failures), len(groups), 2))
        for part in chunks(len(groups), ELEMENTS // self.draws[..., 0].size):
            chosen = groups[part]
            fits = [self.refit(holding=group) for group in chosen] if shared is None else [shared]
            if interval in ("laird-louis", "morris"):
                law = GroupPosteriors(self.failures[:, chosen], self.log_exposure[:, chosen], fits[0])
                found = _morris(law, score) if interval == "morris" else law.linked_limits(alpha)
            else:
                found = self._calibrated(chosen, fits, interval == "bias-corrected-2", score)
            limits[:, part] = found.reshape(len(limits), -1, 2)
        return limits

    def _calibrated(self, groups: Array, fits: list[Priors], redrawn: bool, score: float) -> Array:
        """Return naive limits, each at the level at which the replicates' naive limits leave out the wanted tail."""
        failures, observed = self.failures[:, groups, None], self.log_exposure[:, groups, None]
        log_exposure = self.draws[..., groups].transpose(0, 2, 1) if redrawn else observed
        log_scale, reps = self.log_scale[:, None, None], self.draws.shape[1]
        a, a_refit = self.shape[:, None, None] + failures, np.stack([fit.shape for fit in fits], axis=1) + failures
        refit_scale = np.logaddexp(np.stack([fit.log_scale for fit in fits], axis=1), log_exposure)
        shift = (np.logaddexp(log_scale, log_exposure) - np.log(a) - refit_scale + np.log(a_refit)).reshape(-1, reps)
        centre = (np.logaddexp(log_scale, observed) - np.log(a)).ravel()
        a, a_refit = a.reshape(-1, 1), a_refit.reshape(-1, reps)
        # Under complete pooling the naive interval is one point at every level.
        usable = np.flatnonzero(a[:, 0] < POOLED)

        def limit(side: float) -> Array:
            """A large gamma variable is a small theta, so side 1 gives the lower limit."""

            def excess(level: Array, cases: Array) -> Array:
                rows = usable[cases]
                points = shift[rows] + gamma_law.row_quantiles(a_refit[rows], side * level)
                return -special.ndtri(gamma_law.tail(a[rows], points, upper=side > 0).mean(axis=1)) - score

            levels = np.full(len(a), np.nan)
            if len(usable):
                reach = max(_LARGEST_SCORE - score, 2.0)
                levels[usable] = solve(excess, np.full(len(usable), score), reach=reach, stride=2.0)
            return centre - gamma_law.quantile(a[:, 0], side * np.where(np.isfinite(levels), levels, np.nan))

        return np.column_stack([limit(1.0), limit(-1.0)])


def _morris(law: GroupPosteriors, score: float) -> Array:
    """Return the logs of the mean less and plus `score` standard deviations; a negative limit becomes zero."""
    limits = []
    for part in law.components():
        unit = part.centre.max(axis=1, keepdims=True)
        means = np.exp(part.centre - unit) / (1 - 1 / part.a)
        variance = np.where(part.a > 2, means**2 / (part.a - 2), np.nan).mean(axis=1) + means.var(axis=1, ddof=1)
        ends = means.mean(axis=1)[:, None] + score * np.sqrt(variance)[:, None] * np.array([-1.0, 1.0])
        limits.append(unit + np.log(np.maximum(ends, 0.0)))
    return np.concatenate(limits)
