"""Confidence limits for the stress-strength reliability of fitted laws."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from censreg.arguments import one_of
from censreg.errors import DataError, warn
from censreg.inference.fit import Fit
from censreg.inference.intervals.base import Request, quantiles_of_draws
from censreg.inference.replay import refits, verdict_on
from censreg.inference.stress_strength import COARSE, FINE, Reliability
from censreg.numerics import Array, quiet

METHODS = {
    "logit": "normal approximation on the logit scale",
    "wald": "normal approximation",
    "bootstrap": "studentised bootstrap of the logit, which replays each plan",
    "percentile": "percentile bootstrap that replays each plan",
}
_DEFAULT_REPS = 2000
#: From this many failures in each fit, "auto" is the normal interval.
_MANY_FAILURES = 200
#: With fewer in a test that the clock ended, the jumps in their number spoil the bootstrap.
_ENOUGH_UNDER_A_CLOCK = 10


class FittedReliability:
    """R at the estimates of one or two independent fits, whose coefficients stand side by side."""

    def __init__(self, reliability: Reliability, fits: Sequence[Fit]) -> None:
        self.reliability = reliability
        self.fits = fits
        beta, cov = _side_by_side([fit.beta for fit in fits], [fit.cov for fit in fits])
        self.log_odds = reliability.log_odds(beta, FINE).item()
        self.log_odds_error = reliability.error(beta, cov, FINE).item()

    @property
    def estimate(self) -> float:
        """R."""
        return float(special.expit(self.log_odds))

    @property
    def error(self) -> float:
        """The delta-method standard error of R."""
        return self.estimate * float(special.expit(-self.log_odds)) * self.log_odds_error

    @property
    def _is_robust(self) -> bool:
        return any(fit.cov_type != "nonrobust" for fit in self.fits)

    def method_for(self, method: str) -> str:
        """Check a method, and make the choice of "auto". "log" is the other results' name for the link scale."""
        if method == "log":
            return "logit"
        if one_of("method", method, ("auto", *METHODS)) != "auto":
            return method
        is_large = all(fit.likelihood.counts.failures[0] >= _MANY_FAILURES for fit in self.fits)
        return "logit" if is_large or self._is_robust else "bootstrap"

    @quiet
    def limits(self, method: str, request: Request) -> Array:
        """Return the lower and the upper limit."""
        chosen = self.method_for(method)
        levels = request.probabilities
        if np.isinf(self.log_odds):
            warn("The fitted laws do not overlap, so nothing shows how near they might come. Use two posteriors.")
            return np.array([0.0, 1.0])
        if chosen == "wald" or self.log_odds_error == 0:  # the error is zero if every parameter is held
            limits = self.estimate + special.ndtri(levels) * self.error
        elif chosen == "logit":
            limits = special.expit(self.log_odds + special.ndtri(levels) * self.log_odds_error)
        else:
            rng = 0 if method == "auto" and request.rng is None else request.rng
            limits = special.expit(self._by_bootstrap(chosen, Request(request.levels, request.reps, rng)))
        return np.where(np.isin(levels, (0, 1)), levels, limits)

    def _by_bootstrap(self, method: str, request: Request) -> Array:
        """Return limits of the log odds."""
        if self._is_robust:
            raise DataError(f"method={method!r} trusts the model, and so ignores cov_type. Use 'logit'.")
        beta, cov = self._replicates(request)
        draws = self.reliability.log_odds(beta, COARSE)
        if method == "percentile":
            return quantiles_of_draws(draws, request.probabilities)
        ratios = (draws - self.log_odds) / self.reliability.error(beta, cov, COARSE)
        ratios = np.where(np.isinf(draws), draws, ratios)
        return self.log_odds - quantiles_of_draws(ratios, 1 - request.probabilities) * self.log_odds_error

    def _replicates(self, request: Request) -> tuple[Array, Array]:
        """Replay each test, and return the coefficients and covariances of the replicates in which all have a fit."""
        reps = _DEFAULT_REPS if request.reps is None else request.reps
        rng = np.random.default_rng(request.rng)
        found = [next(refits(fit, reps, rng)) for fit in self.fits]
        ok = np.logical_and.reduce([refit.ok[0] for refit in found])
        verdict_on(ok).announce()
        for fit in self.fits:
            counts = fit.likelihood.counts
            if counts.ended_by_clock[0] and counts.failures[0] < _ENOUGH_UNDER_A_CLOCK:
                warn(f"The clock ended a test after {counts.failures[0]:g} failure(s), so the level is approximate.")
        return _side_by_side([refit.beta[0, ok] for refit in found], [refit.cov[0, ok] for refit in found])


def _side_by_side(betas: Sequence[Array], covs: Sequence[Array]) -> tuple[Array, Array]:
    """Join the (draws, size) coefficients of independent fits, and their covariances."""
    beta = np.hstack(betas)
    cov = np.zeros((*beta.shape, beta.shape[1]))
    start = 0
    for own in covs:
        block = slice(start, start + own.shape[-1])
        cov[:, block, block] = own
        start = block.stop
    return beta, cov
