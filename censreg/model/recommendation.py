"""The "auto" intervals that a summary adds, so that nobody takes short ones unawares."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from censreg.errors import DataError, EstimationError
from censreg.inference.cautions import fewest_failures
from censreg.inference.estimands import Predicted
from censreg.inference.fit import Fit
from censreg.inference.intervals.base import Request
from censreg.inference.intervals.limits import confidence_limits, describe_method, method_used, parameter_limits
from censreg.inference.intervals.methods import METHODS
from censreg.model.report import Supplement

#: Failures are few below this number, or below the second for each coefficient.
_FEW_FAILURES, _FEW_PER_COEFFICIENT = 50, 10
#: A summary must stay quick, so it adds nothing beyond this many intervals, or intervals times coefficients times rows.
_MOST_INTERVALS, _MOST_WORK = 50, 400_000


class Recommendation(NamedTuple):
    """The table of the intervals to use, if there is one, and the notes that go with it or stand in for it."""

    supplement: Supplement | None
    notes: list[str]


def recommendation(
    fit: Fit, method: str, levels: tuple[float, float], labels: pd.Index, predicted: Predicted | None = None
) -> Recommendation:
    """Say what to add to a single fit's intervals by `method`: of its parameters, or of what is `predicted`.

    Nothing warns, and nothing raises.
    """
    likelihood = fit.likelihood
    failures = likelihood.counts.failures[0]
    fewest = fewest_failures(likelihood, fit.beta)[0]
    are_few = fewest < _FEW_FAILURES or failures < _FEW_PER_COEFFICIENT * likelihood.size
    if METHODS[method].for_few_failures or not are_few or not likelihood.size:
        return Recommendation(None, [])

    count = "1 failure" if failures == 1 else f"{failures:.15g} failures"
    if fewest < failures:
        count += f", of which one {'mode' if fit.family.modes else 'component'} has {fewest:.0f}"
    problem = f"With {count}, the limits above can miss far more often than they claim."
    if fit.cov_type != "nonrobust":
        return Recommendation(None, [f"{problem} If you trust the model, fit without cov_type, and use method='auto'."])
    if likelihood.counts.time.size * likelihood.size * len(labels) > _MOST_WORK or len(labels) > _MOST_INTERVALS:
        return Recommendation(None, [f"{problem} Use method='auto'."])
    try:
        if predicted is None:
            limits = parameter_limits(fit, "auto", Request(levels))
        else:
            limits = confidence_limits(fit, predicted, "auto", Request(levels))
    except (DataError, EstimationError) as error:
        return Recommendation(None, [f"{problem} The 'auto' intervals are not available: {error}"])

    notes = [text for verdict in limits.verdicts.values() for text in verdict if text]
    if method_used(fit, "auto") == method:
        return Recommendation(None, notes)
    heading = f"{problem} Use these instead ({describe_method(fit, 'auto')}); method='auto' gives them."
    table = pd.DataFrame(limits.values[0], labels, ["lower", "upper"])
    return Recommendation(Supplement("recommended", heading, table), notes)
