"""Lower confidence bounds from a test in which nothing failed, known for the Weibull as Weibayes.

There is no estimate. But the likelihood is then the chance of seeing no failure, so the values of one free parameter
at which it is below alpha are rejected, exactly at that level.
"""

from __future__ import annotations

import numpy as np

from censreg.errors import EstimationError, Remedy, call, warn
from censreg.inference.diagnosis import hold_the_others
from censreg.inference.estimands import Predicted
from censreg.likelihood.likelihood import Likelihood
from censreg.numerics import Array, quiet
from censreg.numerics.roots import shrink_bracket

#: The coefficient is tried out to this distance from zero, on the log scale and in the unit of time.
_REACH_IN_LOGS, _REACH_IN_TIME = 600.0, 1e150
_TRIALS = 121
#: The values at which a quantity is read among those not rejected, in case its least is not at their end.
_READINGS = 1000


@quiet
def lower_bounds(likelihood: Likelihood, predicted: Predicted, alpha: float) -> Array:
    """Return the least value of each predicted quantity that a single sample without failures does not reject."""
    if likelihood.size != 1:
        raise EstimationError(
            f"Without a failure, a bound needs exactly one free parameter, and this model has {likelihood.size}. "
            f"{hold_the_others(likelihood)}, or use {call('model.bayes(prior)')} with a proper prior."
        )
    last_rejected, far_end = _not_rejected(likelihood, alpha)
    steps = np.sinh(np.linspace(0.0, np.arcsinh(abs(far_end - last_rejected)), _READINGS))
    beta = last_rejected + np.sign(far_end - last_rejected) * steps
    values = predicted.value(beta[:, None])
    least = np.fmin.reduce(values, axis=0)

    # A quantity that is still falling at the far end has no bound but the end of its range.
    unbounded = (values[-1] <= least) & (values[-1] < values[0] - 10)
    if unbounded.any():
        warn(
            f"A test without failures sets no lower bound on {predicted.quantity.name!r}. It does on 'survival' and on "
            "a life, such as 'B10'."
        )
    return predicted.back(np.where(unbounded, -np.inf, least))


def _not_rejected(likelihood: Likelihood, alpha: float) -> tuple[float, float]:
    """Return the coefficient at which no failure has the chance alpha, and a far one at which it has more."""

    def excess(beta: Array) -> Array:
        return np.array([likelihood.value(np.array([[value]]))[0] for value in beta]) - np.log(alpha)

    reach = _REACH_IN_LOGS if likelihood.is_free_of_units else _REACH_IN_TIME
    trials = np.sinh(np.linspace(-1, 1, _TRIALS) * np.arcsinh(reach))
    at_trials = excess(trials)
    trials, at_trials = trials[~np.isnan(at_trials)], at_trials[~np.isnan(at_trials)]
    accepted = at_trials >= 0
    changes = np.flatnonzero(accepted[1:] != accepted[:-1])
    if len(changes) != 1:
        (free,) = likelihood.free
        raise EstimationError(
            f"With the fixed values, a test without failures does not bound {free.name} on one side. Leave "
            f"{likelihood.family.regressed} free, and hold the other parameters with {Remedy(fixed=...)}."
        )
    below, above = changes, changes + 1
    (root,) = shrink_bracket(excess, trials[below], at_trials[below], trials[above], at_trials[above], 0.0)
    return root, trials[0] if accepted[0] else trials[-1]
