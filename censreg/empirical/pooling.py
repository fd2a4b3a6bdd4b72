"""Which posterior answers which question, for the groups of one model."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from censreg.arguments import one_of
from censreg.empirical.bootstrap import Bootstrap, draw_exposures, read_reps
from censreg.empirical.common import CommonParameter
from censreg.empirical.groups import Groups
from censreg.empirical.hierarchy import Priors, integrate
from censreg.empirical.hyperparameters import estimate_prior
from censreg.empirical.layers import Layers
from censreg.empirical.mixture import GroupPosteriors
from censreg.empirical.readings import QuantityReading, Reading
from censreg.empirical.thinning import thin
from censreg.errors import DataError
from censreg.families.quantities import QUANTITIES, Quantity
from censreg.families.weibull import Weibull
from censreg.numerics import Array, Seed, log_sum_exp, quiet

_FINEST = 16


class Pooling:
    """The groups, the prior that `method` estimates for them, and the posteriors that follow.

    Attributes
    ----------
    common : CommonParameter or None
    central : Layers
        The estimated prior, with the common parameter at its posterior median.
    """

    @quiet
    def __init__(self, groups: Groups, method: str, known_shape: float | None, prior: Any) -> None:
        self.groups, self.method, self.known_shape = groups, method, known_shape
        self.common = None if groups.common is None else CommonParameter(groups, prior, known_shape)
        links = np.zeros(1) if self.common is None else self.common.link_quantile(0.5)
        log_exposure = groups.known_exposure() if self.common is None else groups.statistics(links)[1]
        shape, log_scale = estimate_prior(groups.failures, log_exposure, method, known_shape)
        self.shape, self.log_scale = float(shape[0]), float(log_scale[0])
        self.central = Layers.join(links, log_exposure, Priors.equally_likely(shape[:, None], log_scale[:, None]))

    @property
    def theta_has_no_unit(self) -> bool:
        """Whether theta is a power of time that is itself unknown, so that it cannot be averaged over layers."""
        return self.common is not None and isinstance(self.groups.family, Weibull)

    def theta_overflows(self, power: int = 1) -> bool:
        """Whether that power of theta lies beyond floating point, as a large time to a large shape can."""
        log_exposure = self.central.log_exposure
        return bool(np.abs(log_exposure[log_exposure > -np.inf]).max() * power > 690)

    def quantity(self, which: Any, at: Any, power: int = 1) -> Quantity | None:
        """Check `which` and `at`, for a result in that `power` of their unit; None stands for theta."""
        family = self.groups.family
        one_of("which", which, dict.fromkeys(("theta", *family.parameters, *QUANTITIES)))
        if which == "theta":
            if at is not None:
                raise DataError("which='theta' takes no `at`; did you mean which='survival' or 'quantile'?")
            if self.theta_overflows(power):
                raise DataError(
                    f"In this unit of time theta is beyond floating point. Ask for which={family.pooled!r}, "
                    "or choose a unit that brings the times near 1."
                )
            return None
        if which in self.groups.fixed:
            raise DataError(f"{which} is fixed at {self.groups.fixed[which]:g}, so there is nothing to estimate.")
        quantity = Quantity(family, which, at)
        if np.ndim(quantity.at):
            raise DataError("`at` must be one number, since the result has a row for each group. Call once for each.")
        return quantity

    def reading(self, quantity: Quantity | None, layers: Layers) -> Reading:
        """Return the map from theta to `quantity` in each layer."""
        if quantity is None:
            return Reading(len(layers.links))
        typical = log_sum_exp(layers.log_exposure) - np.log(self.groups.failures.sum())
        return QuantityReading(quantity, self.groups.links(layers.links), typical)

    @cached_property
    def _central_hierarchy(self) -> Layers:
        links, log_exposure = self.central.links, self.central.log_exposure
        return Layers.join(links, log_exposure, integrate(self.groups.failures, log_exposure, self.known_shape))

    @cached_property
    def _plugged_in(self) -> Layers:
        return self.central if self.common is None else self.common.plugged_in(self.method)

    def _law(self, layers: Layers, quantity: Quantity | None, new: bool = False) -> GroupPosteriors:
        return layers.posteriors(self.groups.failures, self.reading(quantity, layers), new)

    def _thinned(self, layers: Layers, quantity: Quantity | None) -> GroupPosteriors:
        return self._law(thin(layers, self.groups.failures, self.reading(quantity, layers)), quantity)

    @quiet
    def for_estimates(self, quantity: Quantity | None, integrated: bool, new: bool = False) -> GroupPosteriors:
        """Return the posteriors whose expectations are the estimates: `integrated` over priors, or plugged in."""
        if self.common is None or (quantity is None and self.theta_has_no_unit):
            layers = self._central_hierarchy if integrated else self.central
        else:
            layers = self.common.hierarchical() if integrated else self._plugged_in
        law = self._law(layers, quantity, new)
        # Powers of theta have cheap moments, and whether those exist is decided by nodes of little weight.
        return law if new or law.reading.is_power else self._thinned(layers, quantity)

    @quiet
    def for_quantiles(self, quantity: Quantity | None, integrated: bool, new: bool = False) -> GroupPosteriors:
        """Return posteriors whose layers lie close enough for `quantity` to have a smooth distribution function."""
        if self.common is None or not integrated:
            layers = self._central_hierarchy if integrated else self._plugged_in
        else:
            gap = self._law(self.common.hierarchical(), quantity, new).layer_gap()
            layers = self.common.hierarchical(int(np.clip(np.ceil(gap / 1.3), 1, _FINEST)))
        return self._law(layers, quantity, new=True) if new else self._thinned(layers, quantity)

    @quiet
    def bootstrap_limits(self, quantity: Quantity | None, interval: str, alpha: float, reps: int, rng: Seed) -> Array:
        """Return the (groups, 2) limits of one of the bootstrap intervals."""
        failures, size = self.groups.failures[None], len(self.groups.failures)
        self.groups.require_failures(
            f"method={interval!r} replays each test to its last failure, so it", "'hierarchical'"
        )
        reps, generator = read_reps(reps, size, size if interval == "conditional" else 1), np.random.default_rng(rng)
        if self.common is not None:
            return self._law(self._redrawn_layers(self.common, interval, reps, generator), quantity).limits(alpha)
        bootstrap = Bootstrap(failures, self.central.log_exposure, self.method, self.known_shape, reps, generator)
        log_theta, reading = (
            bootstrap.log_limits(interval, alpha, np.arange(size))[0],
            self.reading(quantity, self.central),
        )
        return reading.back(reading.linked(log_theta if reading.rises else log_theta[:, ::-1], 0))

    def _redrawn_layers(self, common: CommonParameter, interval: str, reps: int, rng: np.random.Generator) -> Layers:
        """Return Laird and Louis's mixture, each replicate at its own posterior quantile of the common parameter."""
        name, failures = self.groups.common, self.groups.failures
        if interval != "laird-louis":
            raise DataError(
                f"method={interval!r} cannot allow for an unknown {name}. Hold it with fixed={{{name!r}: ...}}, "
                "or use method='hierarchical' or 'laird-louis', which carry its uncertainty."
            )
        links = common.link_quantile((np.arange(reps) + 0.5) / reps)
        log_exposure = self.groups.statistics(links)[1]
        fit = estimate_prior(failures, log_exposure, self.method, self.known_shape)
        draws = draw_exposures(np.broadcast_to(failures, log_exposure.shape), *fit, 1, rng)
        refit = estimate_prior(failures, draws, self.method, self.known_shape)
        return Layers.join(links, log_exposure, Priors.equally_likely(*refit))
