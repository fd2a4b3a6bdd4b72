"""Prediction by simulation, for a new test whose withdrawals are random or depend on the clock."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from censreg.likelihood.likelihood import Designs
from censreg.limits import check_limit, check_memory
from censreg.numerics import Array, Seed, Values, quiet
from censreg.prediction.laws import Law, probability_below_shortest
from censreg.prediction.mixtures import Mixture
from censreg.prediction.sources import Source
from censreg.progress import progress_bar
from censreg.schemes import Scheme
from censreg.schemes.failure_driven import FailureDrivenProcedure
from censreg.schemes.procedure import procedure_of
from censreg.schemes.time_driven_procedure import TimeDrivenProcedure

_TESTS = 40_000
_BYTES_FOR_A_FAILURE = 75
#: A density is read from the draws within this probability on each side.
_DENSITY_WINDOW = 0.01


class SimulatedPredictive(Law):
    """K failure times known through (K, tests) simulated values; inf where the failure never came."""

    def __init__(self, draws: Array) -> None:
        self.draws = np.sort(draws, axis=1)

    def quantile(self, probability: Values) -> Array:
        failures, tests = self.draws.shape
        places = np.ceil(np.broadcast_to(probability, failures) * tests).astype(int) - 1
        return self.draws[np.arange(failures), np.clip(places, 0, tests - 1)]

    @property
    def open_ends(self) -> tuple[Values, Values]:
        return (0.0 if self.draws.min() >= 0 else -np.inf), np.inf

    def probability_below_shortest(self, alpha: float) -> Array:
        return probability_below_shortest(self.draws, alpha)

    @quiet
    def cdf_and_density(self, time: Array) -> tuple[Array, Array]:
        """Return the empirical cdf at (K,) times, and a density from the spacing of the nearest draws."""
        cdf = (self.draws <= time[:, None]).mean(axis=1)
        ever_fails = np.isfinite(self.draws).mean(axis=1)
        low = np.maximum(cdf - _DENSITY_WINDOW, 0.0)
        high = np.minimum(cdf + _DENSITY_WINDOW, ever_fails)
        density = (high - low) / (self.quantile(high) - self.quantile(low))
        return cdf, np.where((cdf > 0) & (cdf < high), density, 0.0)

    def restricted_mean(self, horizon: float) -> Array:
        """Return E[min(time, horizon)]."""
        return np.minimum(self.draws, horizon).mean(axis=1)


@quiet
@progress_bar("simulating")
def simulate_failures(source: Source, scheme: Scheme, designs: Designs, rng: Seed) -> SimulatedPredictive:
    """Run the new test many times, each on its own distribution from `source`, and with no final time limit."""
    generator = np.random.default_rng(0 if rng is None else rng)
    procedure = procedure_of(scheme)
    most = procedure.failures if isinstance(procedure, FailureDrivenProcedure) else procedure.units
    assert most is not None
    remedy = "Predict a smaller test, or one with fixed removals."
    check_limit("simulated rows", _TESTS * most, remedy)
    check_memory(_BYTES_FOR_A_FAILURE * _TESTS * most, remedy)
    lifetimes = _MemberLifetimes(source.draw(_TESTS, generator), designs)

    if isinstance(procedure, FailureDrivenProcedure):
        hazards, _ = procedure.failure_hazards(lifetimes, _TESTS, most, generator)
        return SimulatedPredictive(lifetimes.time_at(hazards).T)

    assert isinstance(procedure, TimeDrivenProcedure) and procedure.times is not None
    lives = lifetimes.time_at(generator.standard_exponential((_TESTS, most)))
    fates = procedure.fates(lives)
    # The last withdrawal is the time limit, so those units run on.
    runs_to_failure = (fates.failed > 0) | (fates.time == procedure.times[-1])
    times = np.sort(np.where(runs_to_failure, lives, np.inf), axis=1)
    most_seen = np.isfinite(times).sum(axis=1).max()
    return SimulatedPredictive(times[:, :most_seen].T)


@dataclass(frozen=True)
class _MemberLifetimes:
    """The members of a mixture as a plan sees them: one distribution for each simulated test, on the first axis."""

    mixture: Mixture
    designs: Designs

    def hazard_at(self, time: Values) -> Array:
        return self.mixture.hazards(np.array([time]), None, self.designs)[0].T

    def time_at(self, hazard: Array) -> Array:
        return self.mixture.times(hazard.T, None, self.designs).T
