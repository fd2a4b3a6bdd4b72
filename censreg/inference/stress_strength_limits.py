"""Confidence limits for the stress-strength reliability of fitted laws."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special

from censreg.arguments import one_of
from censreg.errors import DataError, EstimationError, warn
from censreg.inference.calibration.plans import Calibration
from censreg.inference.calibration.side_by_side import block_diagonal, joint_limits
from censreg.inference.fit import Fit, fit_batch
from censreg.inference.intervals.base import Request, quantiles_of_draws
from censreg.inference.intervals.irregular import is_irregular
from censreg.inference.keeping import kept
from censreg.inference.replay import refits, verdict_on
from censreg.inference.stress_strength import COARSE, FINE, Reliability
from censreg.likelihood.objective import Objective
from censreg.likelihood.spacings import SpacingsLikelihood
from censreg.numerics import Array, quiet

METHODS = {
    "logit": "normal approximation on the logit scale",
    "wald": "normal approximation",
    "calibrated": "likelihood ratio, calibrated to the plans",
    "bootstrap": "studentised bootstrap of the logit, which replays each plan",
    "percentile": "percentile bootstrap that replays each plan",
}
_DEFAULT_REPS = 2000
#: From this many failures in each fit, "auto" is the normal interval.
_MANY_FAILURES = 200
#: With fewer in a test that the clock ended, the jumps in their number spoil the bootstrap.
_ENOUGH_UNDER_A_CLOCK = 10
#: The failures, and the clusters, from which the normal interval with a robust covariance holds well enough.
_ENOUGH_FOR_A_SANDWICH = 50


class FittedReliability:
    """R at the estimates of one or two independent fits, whose coefficients stand side by side."""

    def __init__(self, reliability: Reliability, fits: Sequence[Fit]) -> None:
        self.reliability = reliability
        self.fits = fits
        beta, cov = np.hstack([fit.beta for fit in fits]), block_diagonal([fit.cov for fit in fits])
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

    @property
    def _is_regular(self) -> bool:
        fits = map(_by_likelihood, self.fits)
        return all(fit.ok[0] and not is_irregular(fit) and fit.threshold is None for fit in fits)

    def method_for(self, method: str) -> str:
        """Check a method, and make the choice of "auto". "log" is the other results' name for the link scale."""
        if method == "log":
            return "logit"
        if one_of("method", method, ("auto", *METHODS)) != "auto":
            return method
        is_large = all(fit.likelihood.counts.failures[0] >= _MANY_FAILURES for fit in self.fits)
        if is_large or self._is_robust:
            return "logit"
        return "calibrated" if self._is_regular else "bootstrap"

    @quiet
    def limits(self, method: str, request: Request) -> Array:
        """Return the lower and the upper limit."""
        chosen = self.method_for(method)
        levels = request.probabilities
        if np.isinf(self.log_odds):
            warn("The fitted laws do not overlap, so nothing shows how near they might come. Use two posteriors.")
            return np.array([0.0, 1.0])
        if method == "auto":
            self._require_enough(chosen)
        if chosen == "wald" or self.log_odds_error == 0:  # the error is zero if every parameter is held
            limits = self.estimate + special.ndtri(levels) * self.error
        elif chosen == "logit":
            limits = special.expit(self.log_odds + special.ndtri(levels) * self.log_odds_error)
        elif self._is_robust:
            raise DataError(
                f"method={method!r} trusts the model, and so ignores cov_type. Use 'auto', or fit without it."
            )
        elif chosen == "calibrated":
            limits = special.expit(self._calibrated(request))
        else:
            rng = 0 if method == "auto" and request.rng is None else request.rng
            limits = special.expit(self._by_bootstrap(chosen, Request(request.levels, request.reps, rng)))
        return np.where(np.isin(levels, (0, 1)), levels, limits)

    def _require_enough(self, chosen: str) -> None:
        """Refuse the samples for which "auto" has no method that holds its level."""
        for fit in self.fits:
            failures = fit.likelihood.counts.failures[0]
            independent = failures if fit.clusters is None else min(failures, fit.clusters.max() + 1)
            if self._is_robust and independent < _ENOUGH_FOR_A_SANDWICH:
                raise EstimationError(
                    f"With a robust covariance the limits need {_ENOUGH_FOR_A_SANDWICH} failures, and as many clusters "
                    f"if there are any, and one fit has {independent:g}. Fit without cov_type and cluster()."
                )
            if chosen == "bootstrap" and _is_spoilt_by_a_clock(fit):
                raise EstimationError(
                    f"The clock ended a test after {failures:g} failure(s), and with an estimated end of the support "
                    "no confidence limits then hold their level. Give fit.bayes() in place of each fit."
                )

    def _calibrated(self, request: Request) -> Array:
        """Return limits of the log odds."""
        if not self._is_regular:
            raise EstimationError("r* does not hold where an end of the support is estimated. Use method='auto'.")
        fits = [_by_likelihood(fit) for fit in self.fits if fit.likelihood.size]
        parts = [Calibration.of(fit, request.reps, request.rng) for fit in fits]
        errors = np.sqrt(np.concatenate([fit.cov[0].diagonal() for fit in self.fits]))
        z = special.ndtri(request.probabilities)
        limits = joint_limits(parts, partial(self.reliability.log_odds, rule=COARSE), errors, self.log_odds_error, z)
        return np.where(np.isnan(limits), np.copysign(np.inf, z), limits)

    def _by_bootstrap(self, method: str, request: Request) -> Array:
        """Return limits of the log odds."""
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
            if _is_spoilt_by_a_clock(fit):
                failures = fit.likelihood.counts.failures[0]
                warn(f"The clock ended a test after {failures:g} failure(s), so the level is approximate.")
        return np.hstack([x.beta[0, ok] for x in found]), block_diagonal([x.cov[0, ok] for x in found])


def _by_likelihood(fit: Fit) -> Fit:
    """r* is the likelihood's, whichever way the point estimate was found."""
    if not isinstance(fit.likelihood, SpacingsLikelihood):
        return fit
    experiment, fixed = fit.objective.experiment, fit.objective.fixed
    return kept(fit, "by likelihood", lambda: fit_batch(Objective.of(fit.family, experiment, fixed)))


def _is_spoilt_by_a_clock(fit: Fit) -> bool:
    counts = fit.likelihood.counts
    return bool(counts.ended_by_clock[0] and counts.failures[0] < _ENOUGH_UNDER_A_CLOCK)
