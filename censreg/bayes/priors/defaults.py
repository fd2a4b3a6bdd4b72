"""Give every free parameter its prior: the user's, or a weak default."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from censreg.arguments import one_of
from censreg.bayes.priors.laws import (
    FLAT_IN_LINK,
    Flat,
    LinkPrior,
    PowerGamma,
    Reciprocal,
    is_proper,
    kernel_prior,
    link_prior,
    normal_prior,
)
from censreg.bayes.priors.scipy_laws import as_frozen, describe
from censreg.bayes.priors.theta import carried_from_theta
from censreg.errors import DataError
from censreg.families.base import Family, exponential_mean
from censreg.families.composite.base import Composite
from censreg.families.links import IDENTITY, LOGIT
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.objective import Objective
from censreg.numerics import Array, Values

#: The priors that the user gave, by parameter, as `read_prior` returns them.
Given: TypeAlias = Mapping[str, object]

#: The key of a prior on a theta that is no parameter. A covariate may be called theta too. Saved records hold it.
_DERIVED_THETA = "theta of S = exp(-H/theta)"

# Standard deviations of the default priors, on the link scale. Saved posteriors are recomputed from the defaults,
# which therefore must not change.
_SHAPE_SD = 3.0
_FRACTION_SD = 3.0
_SKEWNESS_SD = 2.0  # of the generalized gamma's q
_SCALE_SD = 4.0
_LOCATION_SD = 100.0  # in units of `time_unit`


@dataclass(frozen=True)
class ThetaPrior:
    """An inverse gamma on the theta of S = exp(-H/theta), given under the name of the pooled parameter.

    `log_scale` may be a (batch,) array. If it is None, the scale is Prakash's (2018) plug-in, shape * exposure /
    failures, which changes with the other parameters; his estimators leave its normalising power out.
    """

    shape: float
    log_scale: Values | None = None


def with_frozen_laws(prior: object) -> object:
    """Return a `prior` argument with scipy's random variables converted; the same object if it has none."""
    if not isinstance(prior, Mapping):
        return prior
    converted = {key: as_frozen(value) for key, value in prior.items()}
    unchanged = all(converted[key] is value for key, value in prior.items())
    return prior if unchanged else converted


def read_prior(prior: object, objective: Objective) -> dict[str, object]:
    """Check the names in a `prior` argument. A PowerGamma comes back under both of its parameters."""
    if prior is None:
        return {}
    family, names = objective.family, objective.names
    takes_theta = family.derives_theta and family.pooled in names and "theta" not in names
    if takes_theta:
        names = [*names, "theta"]
    if isinstance(prior, PowerGamma):
        prior = {("alpha", "sigma"): prior}
    if not isinstance(prior, Mapping):
        raise DataError(
            f"prior must be a dict from parameter name to prior, or a PowerGamma; got {describe(prior)}. The names "
            f"are {', '.join(map(repr, names))}."
        )
    given: dict[str, object] = {}
    for key, value in prior.items():
        if not isinstance(value, PowerGamma):
            # "shape" stands for that of every mode or component which has no prior of its own.
            meant = [name for name in family.parameters_called(str(key)) if name in names and name not in prior]
            if key in names or not meant:
                meant = [one_of("A name in prior (fixed parameters take none)", key, names)]
            given |= dict.fromkeys(meant, as_frozen(value))
        elif family.name == "Pareto" and key == ("alpha", "sigma") and {"alpha", "sigma"} <= set(names):
            given |= {"alpha": value, "sigma": value}
        else:
            raise DataError(
                "PowerGamma is the joint prior of a Pareto model's alpha and sigma, both free and without "
                "covariates. Pass it alone, or under the key ('alpha', 'sigma')."
            )
    if takes_theta and "theta" in given:
        if family.pooled in given:
            raise DataError(f"theta is a power of {family.pooled}, so give a prior to one of the two.")
        given[_DERIVED_THETA] = given.pop("theta")
    return given


def names_with_priors(family: Family, given: Given) -> set[str]:
    """Name the parameters whose prior the user gave. One on theta counts for the parameter of which it is a power."""
    if _DERIVED_THETA in given:
        return {*given, str(family.pooled)}
    return set(given)


def take_priors(given: Given, samples: Array) -> dict[str, object]:
    """Keep some samples of the priors that differ between samples."""
    taken = dict(given)
    for name, prior in given.items():
        if isinstance(prior, ThetaPrior) and isinstance(prior.log_scale, np.ndarray) and prior.log_scale.ndim:
            taken[name] = replace(prior, log_scale=prior.log_scale[samples])
    return taken


def time_unit(likelihood: Likelihood) -> Array:
    """Return the (batch,) range of the times or, where that is zero, their size: a unit for the identity link."""
    counts = likelihood.counts
    used = np.where(counts.units > 0, counts.time, np.nan)
    width = np.nanmax(used, axis=-1) - np.nanmin(used, axis=-1)
    size = np.nanmax(np.abs(used), axis=-1)
    return np.where(width > 0, width, np.where(size > 0, size, 1.0))


def scalar_prior(likelihood: Likelihood, index: int, given: Given) -> LinkPrior:
    """Return the prior of a parameter without covariates. Of a joint prior, that is the factor in it alone."""
    name = likelihood.family.parameters[index]
    prior = given.get(name)
    if prior is None and name in names_with_priors(likelihood.family, given):
        return carried_from_theta(likelihood, given[_DERIVED_THETA])
    if prior is None:
        default = default_prior(likelihood, index)
        return replace(default, text=f"{default.text} (default)")
    if isinstance(prior, PowerGamma):
        if name == "alpha":
            return replace(kernel_prior(prior.a + 1, 0.0, 1.0, repr(prior)), proper=is_proper(prior))
        return replace(kernel_prior(*FLAT_IN_LINK, repr(prior)), proper=is_proper(prior), high=np.log(prior.h))
    if isinstance(prior, ThetaPrior):
        return replace(kernel_prior(*FLAT_IN_LINK, "inverse gamma, estimated"), proper=prior.log_scale is not None)
    return link_prior(name, prior, likelihood.family.link_of(name))


def default_prior(likelihood: Likelihood, index: int) -> LinkPrior:
    """Return a prior that is weak, and that does not depend on the unit of time.

    Where the flat prior on the link scale is conjugate it is used, since its intervals are then the exact ones.
    Elsewhere it often leaves no posterior mean, or no posterior, so a wide normal takes its place.
    """
    family = likelihood.family
    name = family.parameters[index]
    link = family.link_of(name)
    if link is LOGIT:
        return normal_prior(0.0, _FRACTION_SD, f"logit-normal, median 0.5, logit-sd {_FRACTION_SD:g}")

    if isinstance(family, Composite) and name in family.thresholds:
        # Far below the data the likelihood levels off, as the family turns into one on the whole line.
        first = np.minimum(likelihood.counts.first_failure, likelihood.counts.time.max(axis=-1))
        sd = time_unit(likelihood)
        return normal_prior(first, sd, f"normal, mean {first[0]:.4g}, sd {sd[0]:.4g}")
    threshold = family.support.edge if family.support.starts_at_edge else None
    free = {predictor.name for predictor in likelihood.free}
    conjugate = free <= {family.pooled, threshold} and not likelihood.designs and likelihood.counts.cutoff is None
    if conjugate or name == threshold:
        return link_prior(name, Flat() if link is IDENTITY else Reciprocal(), link)

    counts = likelihood.counts.without_intervals(family.origin)
    if name in family.dimensionless:
        return normal_prior(0.0, _SKEWNESS_SD, f"normal, mean 0, sd {_SKEWNESS_SD:g}")
    if family.is_a_time(name):
        mean = (counts.units * counts.time).sum(axis=-1) / counts.units.sum(axis=-1)
        sd = _LOCATION_SD * time_unit(likelihood)
        return normal_prior(mean, sd, f"normal, mean {mean[0]:.4g}, sd {sd[0]:.4g}")
    if name not in (*family.in_time_units, *family.in_log_time):
        return normal_prior(0.0, _SHAPE_SD, f"lognormal, median 1, log-sd {_SHAPE_SD:g}")
    median = exponential_mean(counts) if family.origin == 0 else time_unit(likelihood)
    median = np.where(np.isfinite(median), median, counts.time.max(axis=-1))
    if name in family.in_log_time:
        return normal_prior(np.log(median), _SCALE_SD, f"normal, mean {np.log(median[0]):.4g}, sd {_SCALE_SD:g}")
    return normal_prior(np.log(median), _SCALE_SD, f"lognormal, median {median[0]:.4g}, log-sd {_SCALE_SD:g}")
