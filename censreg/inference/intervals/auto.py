"""Choose, for each sample, the best interval that applies and is worth its time."""

from __future__ import annotations

import numpy as np

from censreg.inference.cautions import fewest_failures
from censreg.inference.fit import Fit
from censreg.inference.intervals.base import Choice, Chooser
from censreg.inference.intervals.calibrated import CALIBRATED
from censreg.inference.intervals.exact import EXACT, has_closed_form_pivot, has_simulated_pivot
from censreg.inference.intervals.irregular import WIDENED, is_irregular
from censreg.inference.intervals.location_scale import REPS_OF_OWN_PIVOT, pivots_are_shared
from censreg.inference.intervals.normal import ON_LINK_SCALE
from censreg.inference.intervals.robust import JACKKNIFE, WIDER_OF_TWO, has_few_failures, uses_jackknife
from censreg.inference.intervals.timed import timed_tests
from censreg.inference.keeping import kept
from censreg.likelihood.spacings import SpacingsLikelihood
from censreg.numerics import Array, quiet

#: From this many failures on, each tail of the normal interval is within about 0.005 of its level.
_MANY_FAILURES = 1000
#: Beyond this many, the calibrated interval is closer to the exact one than a simulated pivot is, and quicker.
_MOST_FAILURES_FOR_A_PIVOT = 100
#: A pivot of more failures times coefficients would take over a second to simulate.
_MOST_WORK_FOR_A_PIVOT = 500
#: The exact law under a time limit is quick enough up to this order.
_HIGHEST_TIMED_ORDER = 150
#: Where some covariates rest on fewer failures a normal interval misleads, whatever the size of the whole sample.
_FEW_FAILURES = 20


def choose(fit: Fit) -> list[Choice]:
    """Return a choice for each sample. All of them have an estimate."""
    return kept(fit, "choices", lambda: _choices(fit))


@quiet
def _choices(fit: Fit) -> list[Choice]:
    if not fit.likelihood.size:  # every lifetime parameter is held
        return [Choice(ON_LINK_SCALE)] * len(fit)
    if uses_jackknife(fit):
        return [Choice(JACKKNIFE)]
    if fit.cov_type != "nonrobust":
        return [Choice(WIDER_OF_TWO if has_few_failures(fit) else ON_LINK_SCALE)]
    if isinstance(fit.likelihood, SpacingsLikelihood):  # which no pivot, and no r*, is about
        return [Choice(WIDENED)] * len(fit)
    if has_closed_form_pivot(fit):
        return [Choice(EXACT)] * len(fit)
    if is_irregular(fit):
        return [Choice(WIDENED)] * len(fit)

    choices = [Choice(ON_LINK_SCALE)] * len(fit)
    small = np.flatnonzero(~are_large(fit))
    if len(small):
        for sample, choice in zip(small, _for_small_samples(fit.take(small)), strict=True):
            choices[sample] = choice
    return choices


def are_large(fit: Fit) -> Array:
    """Mark the samples with many failures of every mode, and with enough behind the fit at all their covariates."""
    large = fewest_failures(fit.likelihood, fit.beta) >= _MANY_FAILURES
    if large.any() and fit.likelihood.designs:
        large &= fit.likelihood.leverages(fit.beta, fit.cov).max(axis=1) <= 1 / _FEW_FAILURES
    return large


def _for_small_samples(fit: Fit) -> list[Choice]:
    exact = Choice(EXACT)
    if has_simulated_pivot(fit):
        most = min(_MOST_FAILURES_FOR_A_PIVOT, _MOST_WORK_FOR_A_PIVOT / fit.likelihood.size)
        has_exact = fit.likelihood.counts.failures <= most
        for samples, replay in fit.objective.experiment.evident_replays() if has_exact.any() else ():
            if replay is not None and replay.order_decides:
                has_exact[samples] = False
        if not pivots_are_shared(fit):
            exact = Choice(EXACT, reps=REPS_OF_OWN_PIVOT)
    else:
        has_exact = np.array([test is not None and test.order <= _HIGHEST_TIMED_ORDER for test in timed_tests(fit)])
    return [exact if applies else Choice(CALIBRATED) for applies in has_exact]


AUTO = Chooser(choose)
