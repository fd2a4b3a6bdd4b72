"""Give every free parameter its prior: the user's, or a weak default."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from censreg.arguments import one_of
from censreg.bayes.priors.from_data import LOG_QUANTILE_SD, LifePrior, clock_share, life_priors, time_unit
from censreg.bayes.priors.laws import (
    FLAT_IN_LINK,
    Flat,
    LinkNormal,
    LinkPrior,
    PowerGamma,
    Reciprocal,
    is_proper,
    kernel_prior,
    link_prior,
)
from censreg.bayes.priors.scipy_laws import as_frozen, describe
from censreg.bayes.priors.theta import carried_from_theta, known_power
from censreg.errors import DataError
from censreg.families.base import Family
from censreg.families.composite.base import Composite
from censreg.families.links import IDENTITY, LOGIT
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.objective import Objective
from censreg.numerics import Array, Values

#: The priors that the user gave, by parameter, as `read_prior` returns them.
Given: TypeAlias = Mapping[str, object]

#: The key of a prior on a theta that is no parameter. A covariate may be called theta too. Saved records hold it.
_DERIVED_THETA = "theta of S = exp(-H/theta)"

#: Standard deviations on the link scale: of a fraction, and of a third parameter, which bends the Weibull plot.
_FRACTION_SD, _BEND_SD = 3.0, 2.0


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
        elif isinstance(prior, LinkNormal):
            taken[name] = prior.take(samples)
    return taken


def joint_defaults(likelihood: Likelihood, given: Given) -> list[LifePrior]:
    """Return the default priors that the parameters share, in a model without covariates."""
    covered = names_with_priors(likelihood.family, given)
    return joint_defaults_of(likelihood, [each.position for each in likelihood.free if each.name not in covered])


def joint_defaults_of(likelihood: Likelihood, left_out: Collection[int]) -> list[LifePrior]:
    """Return the default priors that the parameters at `left_out` share."""
    return [] if not left_out or _is_conjugate(likelihood) else life_priors(likelihood, left_out)


def _is_conjugate(likelihood: Likelihood) -> bool:
    """Whether theta is all that is free, apart from a threshold, so that its default is a gamma kernel."""
    family = likelihood.family
    only_theta = {predictor.name for predictor in likelihood.free} <= {family.pooled, *family.thresholds}
    return only_theta and not likelihood.designs and likelihood.counts.cutoff is None


def scalar_prior(
    likelihood: Likelihood, index: int, given: Given, joint: Sequence[LifePrior] | None = None
) -> LinkPrior:
    """Return the prior of a parameter without covariates. Of a joint prior, that is the factor in it alone.

    A model with covariates passes its `joint` defaults.
    """
    name = likelihood.family.parameters[index]
    prior = given.get(name)
    if prior is None and name in names_with_priors(likelihood.family, given):
        return carried_from_theta(likelihood, given[_DERIVED_THETA])
    if prior is None:
        return default_prior(likelihood, index, joint_defaults(likelihood, given) if joint is None else joint)
    if isinstance(prior, PowerGamma):
        if name == "alpha":
            return replace(kernel_prior(prior.a + 1, 0.0, 1.0, repr(prior)), proper=is_proper(prior))
        return replace(kernel_prior(*FLAT_IN_LINK, repr(prior)), proper=is_proper(prior), high=np.log(prior.h))
    if isinstance(prior, ThetaPrior):
        return replace(kernel_prior(*FLAT_IN_LINK, "inverse gamma, estimated"), proper=prior.log_scale is not None)
    return link_prior(name, prior, likelihood.family.link_of(name))


def default_prior(likelihood: Likelihood, index: int, joint: Sequence[LifePrior]) -> LinkPrior:
    """Return a parameter's own factor of the default prior, which is flat if it has a part in one of `joint`."""
    prior = _own_default(likelihood, index, joint)
    return replace(prior, text=f"{prior.text} (default)")


def _own_default(likelihood: Likelihood, index: int, joint: Sequence[LifePrior]) -> LinkPrior:
    family, counts = likelihood.family, likelihood.counts
    name = family.parameters[index]
    link = family.link_of(name)
    for shared in joint:
        if index in shared.positions:
            return LinkPrior(np.zeros_like, shared.text, shared.proper, spread=LOG_QUANTILE_SD, is_shared=True)

    if name in family.thresholds and isinstance(family, Composite):
        # Far below the data the likelihood levels off, as the family turns into one on the whole line.
        first = np.minimum(counts.first_failure, counts.time.max(axis=-1))
        return link_prior(name, LinkNormal(first, time_unit(counts)), link)
    if name in family.thresholds:
        return link_prior(name, Flat() if link is IDENTITY else Reciprocal(), link)
    if name == family.pooled and _is_conjugate(likelihood):
        return _conjugate_default(likelihood)
    return link_prior(name, LinkNormal(0.0, _FRACTION_SD if link is LOGIT else _BEND_SD), link)


def _conjugate_default(likelihood: Likelihood) -> LinkPrior:
    """Return what the joint default comes to for theta alone: H to the power `clock_share` / 2, in log theta."""
    share = clock_share(likelihood.counts)
    if not share.any():
        return kernel_prior(*FLAT_IN_LINK, "Reciprocal()")
    power = known_power(likelihood)
    assert power is not None
    text = f"Reciprocal() times theta^{-share[0] / 2:.3g}, for a test ended by the clock"
    return kernel_prior(-power * share / 2, 0.0, 1.0, text)
