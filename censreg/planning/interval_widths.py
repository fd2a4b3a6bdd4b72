"""The precision that a user asks for, and whether the default interval has it in simulated runs of a plan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from censreg.arguments import positive_number, tail_levels
from censreg.data.experiment import SimulatedExperiment
from censreg.errors import DataError
from censreg.families.quantities import Quantity
from censreg.inference.estimands import Coefficients, Estimands, Predicted
from censreg.inference.fit import fit_batch
from censreg.inference.intervals.base import Request
from censreg.inference.intervals.exact import has_simulated_pivot
from censreg.inference.intervals.limits import confidence_limits
from censreg.likelihood.objective import Objective
from censreg.numerics import Array, quiet
from censreg.planning.performance import Performance

ALPHA = 0.05
#: A normal interval is so many standard errors wide.
_STANDARD_ERRORS = 2 * float(special.ndtri(1 - ALPHA / 2))
#: From so many expected failures on, the default interval is within about 5% of its large-sample width.
MANY_FAILURES = 50
#: A plan keeps the promise of its large-sample error if its median interval is at most this much wider.
CLOSE_ENOUGH = 1.05
_TESTS = 400
#: Fewer replicates than one analysis takes. A pivot serves all the tests; the errors of calibrations average out.
_REPS_OF_PIVOT, _REPS_OF_CALIBRATION = 5000, 200


def relative_error(name: str, value: object) -> float:
    """Check a relative standard error, which is a fraction and easily typed as a percent."""
    number = positive_number(name, value)
    if number >= 1:
        raise DataError(
            f"{name} is a fraction of the quantity, and must be below 1. For {number:g}%, write {number / 100:.12g}."
        )
    return number


@dataclass(frozen=True)
class WantedPrecision:
    """The `error` wanted for a quantity, by the `measure` "se" or "relative_se"."""

    quantity: Quantity
    measure: str
    error: float

    @classmethod
    def read(cls, quantity: Quantity, relative_se: float | None, se: float | None) -> WantedPrecision:
        """Check the arguments of `smallest_test`."""
        if (relative_se is None) == (se is None):
            raise DataError("Give the precision wanted as relative_se or as se, one of the two.")
        if relative_se is not None:
            return cls(quantity, "relative_se", relative_error("relative_se", relative_se))
        error = positive_number("se", se)
        if quantity.link.high == 1 and error >= 0.5:
            raise DataError(
                f"{quantity.label} is a probability, so its se is below 0.5. For {error:g}%, write {error / 100:.12g}."
            )
        return cls(quantity, "se", error)

    @property
    def promise(self) -> str:
        """The interval that the error promises, in words."""
        width = _STANDARD_ERRORS * self.error
        if self.measure == "se":
            apart = f"{width:.3g}"
        elif self.quantity.link.low >= 0:
            apart = f"a factor of {np.exp(width):.3g}"
        else:
            apart = f"{width:.3g} times its value"
        return f"default 95% limits of {self.quantity.label} that are typically {apart} apart, or less"

    @quiet
    def simulated_widths(self, performance: Performance, seed: int) -> Array:
        """Return the width of the default interval in each simulated test, over the width that `error` promises.

        That promise is a normal interval's: for `relative_se`, on the log scale. A test without limits has width inf.
        """
        lower, upper = _simulated_limits(performance, self.quantity, seed).T
        if self.measure == "se":
            widths = upper - lower
        elif self.quantity.link.low >= 0:
            widths = np.log(upper / lower)
        else:
            widths = (upper - lower) / np.abs(lower / 2 + upper / 2)
        return np.where(np.isnan(widths), np.inf, widths) / (_STANDARD_ERRORS * self.error)


def _simulated_limits(performance: Performance, quantity: Quantity, seed: int) -> Array:
    """Run the plan many times, and analyse each test as a user would. Returns (tests, 2) limits."""
    parameters, procedure = performance.parameters, performance.procedure
    assert parameters is not None
    tests = procedure.simulate(performance.life, _TESTS, np.random.default_rng(seed))
    fixed = {name: float(parameters.dist.params[name]) for name in parameters.fixed}
    objective = Objective.of(parameters.family, SimulatedExperiment(procedure.scheme, tests), fixed)
    fit = fit_batch(objective)

    estimand: Estimands = Predicted(objective.likelihood, quantity, {}, pd.RangeIndex(1))
    if predictor := objective.likelihood.estimated(quantity.which):
        estimand = Coefficients(objective, [predictor.place.start])
    reps = _REPS_OF_PIVOT if has_simulated_pivot(fit) else _REPS_OF_CALIBRATION
    return confidence_limits(fit, estimand, "auto", Request(tail_levels(ALPHA), reps)).values[:, 0]
