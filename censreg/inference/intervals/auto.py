"""Choose, for each sample, the best interval that applies and is worth its time."""

from __future__ import annotations

import numpy as np

from censreg.errors import DataError
from censreg.inference.cautions import fewest_failures
from censreg.inference.fit import Fit
from censreg.inference.intervals.base import Choice, Chooser
from censreg.inference.intervals.calibrated import irregularity
from censreg.inference.intervals.exact import has_closed_form_pivot, has_simulated_pivot
from censreg.inference.intervals.location_scale import pivots_are_shared
from censreg.inference.intervals.timed import timed_tests
from censreg.numerics import Array, quiet

#: From this many failures on, each tail of the normal interval is within about 0.005 of its level.
_MANY_FAILURES = 1000
#: From this many in all, calibrating for the sake of one rare mode would take too long.
_MOST_FAILURES_TO_CALIBRATE = 5000
#: Beyond this many, the calibrated interval is closer to the exact one than a simulated pivot is, and quicker.
_MOST_FAILURES_FOR_A_PIVOT = 100
#: The replicates of a simulated pivot that serves one fit alone. They put each tail within about 0.003 of its level.
_REPS_OF_OWN_PIVOT = 10_000
#: The exact law under a time limit is quick enough up to this order.
_HIGHEST_TIMED_ORDER = 150
#: Below this many failures a normal interval misleads, whatever the size of the whole sample.
_FEW_FAILURES = 20

_ROBUST = (
    "Of the intervals, the normal one alone allows for cov_type, and with so few failures it is too short. If you "
    "trust the model, fit without cov_type."
)
_THIN_CONDITION = (
    "The sample is large, so the intervals are normal ones; but some values of the covariates, or some modes, rest "
    "on few failures. For those, use method='calibrated'."
)
_THRESHOLD = (
    "Regular likelihood theory fails for {name}, which is estimated by the first failure, and this model and plan have "
    "no exact pivot. The limits of {name}, and of predictions, are approximate."
)


@quiet
def choose(fit: Fit) -> list[Choice]:
    """Return a choice for each sample. All of them have an estimate."""
    failures = fit.likelihood.counts.failures
    if fit.cov_type != "nonrobust":
        return [Choice("log", _ROBUST if count < _FEW_FAILURES else "") for count in failures]
    if not fit.likelihood.size:  # every lifetime parameter is held
        return [Choice("log")] * len(fit)
    if has_closed_form_pivot(fit):
        return [Choice("exact")] * len(fit)
    if reason := irregularity(fit):
        return [Choice("profile", reason)] * len(fit)

    fewest = fewest_failures(fit.likelihood, fit.beta)
    choices = [Choice("log", _THIN_CONDITION if thin else "") for thin in _has_thin_condition(fit, fewest)]
    small = np.flatnonzero((fewest < _MANY_FAILURES) & (failures < _MOST_FAILURES_TO_CALIBRATE))
    if len(small):
        for sample, choice in zip(small, _for_small_samples(fit.take(small)), strict=True):
            choices[sample] = choice
    return choices


def _has_thin_condition(fit: Fit, fewest: Array) -> Array:
    """Mark the samples whose fit at some covariates, or of some mode, rests on few failures."""
    thin_covariates = fit.likelihood.leverages(fit.beta, fit.cov).max(axis=1) > 1 / _FEW_FAILURES
    return thin_covariates | (fewest < _FEW_FAILURES)


def _for_small_samples(fit: Fit) -> list[Choice]:
    try:
        replays = fit.objective.experiment.evident_replays()
    except DataError as error:
        caution = f"{error} Without that, these are plain profile-likelihood intervals, which can be too short."
        return [Choice("profile", caution)] * len(fit)
    if fit.threshold is not None:
        return [Choice("calibrated", _THRESHOLD.format(name=fit.threshold.predictor.name))] * len(fit)

    exact = Choice("exact")
    if has_simulated_pivot(fit):
        has_exact = fit.likelihood.counts.failures <= _MOST_FAILURES_FOR_A_PIVOT
        for samples, replay in replays:
            if replay is not None and replay.order_decides:
                has_exact[samples] = False
        if not pivots_are_shared(fit):
            exact = Choice("exact", reps=_REPS_OF_OWN_PIVOT)
    else:
        has_exact = np.array([test is not None and test.order <= _HIGHEST_TIMED_ORDER for test in timed_tests(fit)])
    return [exact if applies else Choice("calibrated") for applies in has_exact]


AUTO = Chooser(choose)
