"""The figures of one plan under one distribution, from quadrature or simulation; `Evaluation` shows them to users."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from censreg.arguments import tail_levels
from censreg.errors import DataError, Remedy
from censreg.numerics import Array, Seed, quiet
from censreg.planning.assumption import AssumedLife
from censreg.planning.delta_method import Covariance, LinearisedQuantity
from censreg.planning.information import NEEDS_OUR_DISTRIBUTION, FreeParameters
from censreg.planning.quadrature import Quadrature
from censreg.planning.ranks import has_infinite_mean
from censreg.planning.regularity import (
    Cause,
    Irregularity,
    fewest_in_the_tail,
    irregularity_of,
    units_at_threshold,
    unknown_precision,
)
from censreg.planning.simulation import Simulation
from censreg.schemes.procedure import Procedure
from censreg.schemes.time_driven_procedure import InspectedProcedure

#: The quantiles of the duration that summaries show.
DURATION_LEVELS = {"duration 5%": 0.05, "duration 50%": 0.5, "duration 95%": 0.95}


class Performance:
    """What a plan gives. The figures come from quadrature, unless `simulate` has been called.

    Attributes
    ----------
    parameters : FreeParameters or None
        None for a scipy distribution.
    simulation : Simulation or None
    """

    def __init__(
        self, procedure: Procedure, life: AssumedLife, parameters: FreeParameters | None, failures_needed: int
    ) -> None:
        self.procedure = procedure
        self.life = life
        self.parameters = parameters
        self.failures_needed = failures_needed
        self.simulation: Simulation | None = None

    def simulate(self, reps: int | None, rng: Seed) -> None:
        """Simulate the tests from which all figures will be taken."""
        parameters = None if self.why_no_precision else self.parameters
        self.simulation = Simulation(self.procedure, self.life, parameters, reps, rng)

    @cached_property
    def _source(self) -> Quadrature | Simulation:
        return self.simulation or Quadrature(self.procedure, self.life)

    def _duration_lacks_moment(self, order: int) -> bool:
        fewest = fewest_in_the_tail(self.procedure, self.life)
        return bool(has_infinite_mean(fewest, order * self.life.growth))

    @cached_property
    @quiet
    def expected_duration(self) -> float:
        """The mean duration, which may be inf."""
        if self._duration_lacks_moment(1):
            return np.inf
        return float(self._source.expected_duration())

    @quiet
    def duration_quantile(self, level: float) -> float:
        """Return the time by which the test has ended with probability `level`."""
        return self._source.duration_quantile(level)

    @cached_property
    @quiet
    def expected_failures(self) -> float:
        """The mean number of failures seen."""
        return float(self._source.expected_failures())

    @cached_property
    @quiet
    def prob_too_few(self) -> float:
        """The chance of fewer failures than `failures_needed`."""
        return float(self._source.chance_of_fewer_failures(self.failures_needed))

    @quiet
    def mc_error(self) -> pd.Series:
        """Return the Monte Carlo standard errors of the duration, the failures and the chance of too few."""
        names = ["expected_duration", *DURATION_LEVELS, "expected_failures", "prob_too_few"]
        simulation = self.simulation
        if simulation is None:
            return pd.Series(0.0, names, name="mc_error")
        of_duration = np.inf if self._duration_lacks_moment(2) else simulation.duration_error()
        of_quantiles = [simulation.quantile_error(level) for level in DURATION_LEVELS.values()]
        of_failures = float(simulation.error_of_mean(simulation.counts))
        if of_failures == 0 and not self.procedure.stops_at_fixed_count:
            of_failures = 1 / simulation.reps  # the next test might have differed
        errors = [of_duration, *of_quantiles, of_failures, simulation.chance_error(self.prob_too_few)]
        return pd.Series(errors, names, dtype=float, name="mc_error")

    @property
    def why_no_precision(self) -> str | None:
        """Why information and precision cannot be worked out; None if they can."""
        if self.parameters is None:
            return NEEDS_OUR_DISTRIBUTION
        if isinstance(self.procedure, InspectedProcedure):
            return None
        return unknown_precision(self.parameters)

    def _parameters_with_precision(self) -> FreeParameters:
        if reason := self.why_no_precision:
            raise DataError(reason)
        assert self.parameters is not None
        return self.parameters

    @cached_property
    @quiet
    def irregularity(self) -> Irregularity | None:
        """The parameter that has no finite Fisher information, if there is one."""
        return irregularity_of(self.procedure, self.life, self._parameters_with_precision())

    @cached_property
    @quiet
    def _working_information(self) -> Array:
        return self._source.information(self._parameters_with_precision())

    def information(self) -> pd.DataFrame:
        """Return the expected information on the parameters' own scale."""
        return self._on_own_scale(self._working_information, of_endpoint=np.inf)

    @quiet
    def information_mc_error(self) -> pd.DataFrame:
        """Return the Monte Carlo standard errors of `information`."""
        errors = np.zeros_like(self._working_information)
        if self.simulation is not None:
            errors = self.simulation.error_of_mean(self.simulation.informations)
        return self._on_own_scale(errors, of_endpoint=np.nan)

    @quiet
    def _on_own_scale(self, matrix: Array, of_endpoint: float) -> pd.DataFrame:
        """Rescale and label a matrix of information. `of_endpoint` is the entry where an endpoint's is infinite."""
        parameters = self._parameters_with_precision()
        matrix = matrix / parameters.slopes / parameters.slopes[:, None]
        if self.irregularity is not None:
            place, cause = self.irregularity
            matrix[place, :] = np.nan
            matrix[:, place] = np.nan
            if cause is Cause.ENDPOINT:
                matrix[place, place] = of_endpoint
        return pd.DataFrame(matrix, parameters.names, parameters.names)

    @quiet
    def precision(self, which: str | None, at: ArrayLike | None, alpha: float) -> pd.DataFrame:
        """See `Evaluation.precision`."""
        parameters = self._parameters_with_precision()
        levels = np.array(tail_levels(alpha))
        if which is None and at is not None:
            raise DataError(f"{Remedy(at=...)} needs {Remedy(which=...)}, such as {Remedy(which='quantile')}.")
        names = parameters.names if which is None else [which]
        points = np.ravel(np.asarray(at, dtype=object)).tolist()
        targets = [LinearisedQuantity(parameters, name, point) for name in names for point in points]
        rows = [self._precision_of(target, levels) for target in targets]
        return pd.DataFrame(rows, [target.quantity.label for target in targets])

    def _precision_of(self, target: LinearisedQuantity, levels: Array) -> dict[str, float]:
        linked_error = float(self._linked_error(target, self._working_information))
        # An estimate is normal, but the first failure is late by an exponential wait.
        standard_limits = np.log(levels) if self._is_estimated_by_first_failure(target) else special.ndtri(levels)
        lower, upper = target.quantity.back(target.linked + standard_limits * linked_error)
        se = np.float64(linked_error * target.slope)  # numpy's, so that it can be divided by a value of zero
        row = {"value": target.value, "se": se, "relative_se": se / abs(target.value), "lower": lower, "upper": upper}
        if self.simulation is not None:
            # The delete-a-block jackknife.
            without_each = self._linked_error(target, self.simulation.jackknife_informations()) * target.slope
            row["mc_error"] = without_each.std() * np.sqrt(len(without_each) - 1)
        return row

    def _is_estimated_by_first_failure(self, target: LinearisedQuantity) -> bool:
        if self.irregularity is None or self.irregularity.cause is not Cause.THRESHOLD:
            return False
        return target.quantity.which == target.quantity.family.support.edge

    def _linked_error(self, target: LinearisedQuantity, information: Array) -> Array:
        """Return the standard error of a quantity's link, for each of (..., free, free) information matrices."""
        if self.irregularity is not None:
            if self.irregularity.cause is not Cause.THRESHOLD:
                return np.full(information.shape[:-2], np.nan)
            units = units_at_threshold(self.procedure, self.life)
            information = self._parameters_with_precision().with_threshold(information, units)
        return np.sqrt(Covariance(information).variance(target.gradient))
