"""The prior of a model that is sampled: one with covariates, or with more than two parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from censreg.bayes.priors.defaults import Given, default_prior, joint_defaults_of, names_with_priors, scalar_prior
from censreg.bayes.priors.from_data import LifePrior, time_unit
from censreg.bayes.priors.laws import LinkNormal, LinkPrior, link_prior
from censreg.families.links import IDENTITY
from censreg.likelihood.objective import Objective
from censreg.likelihood.predictor import Predictor
from censreg.numerics import Array

_EFFECT_SD = 5.0  # of the default prior, for a covariate's effect over one of its own standard deviations


class RegressionPrior:
    """A prior for each parameter, on a linear function of the solver's coefficients, times the joint defaults.

    By default, a slope's prior is set by its covariate's spread, and the intercept's stands on the linear predictor
    at the mean covariates and the mean offset. So shifting or rescaling a covariate changes nothing, and nor does
    shifting an offset.

    Attributes
    ----------
    priors : list of LinkPrior
    functions : array, (parameters, coefficients)
        Row j maps the solver's coefficients to what `priors[j]` is the prior of.
    """

    def __init__(self, objective: Objective, given: Given) -> None:
        self._likelihood = likelihood = objective.likelihood
        left_out = [each.position for each in likelihood.free if _leaves_out_level(objective, each, given)]
        self._joint = joint_defaults_of(likelihood, left_out)
        self.priors: list[LinkPrior] = []
        of_coefficients = np.eye(likelihood.size)
        for predictor in likelihood.free:
            if predictor.design is None:
                self.priors.append(scalar_prior(likelihood, predictor.position, given, self._joint))
                continue
            covariates = Covariates.of(objective, predictor)
            for prior in _coefficient_priors(objective, predictor, covariates, given, self._joint):
                if prior.at_mean_covariates:
                    of_coefficients[len(self.priors), predictor.place] = covariates.means
                self.priors.append(prior)
        self.functions = of_coefficients @ objective.parametrisation.basis

    def is_improper(self, predictor: Predictor) -> Array:
        """Mark those of a parameter's coefficients that have an improper prior."""
        return np.array([not prior.proper for prior in self.priors[predictor.place]], dtype=bool)

    def log_joint_default(self, beta: Array) -> Array:
        """Return the log of the default priors that parameters share, at (draws or batch, coefficients) `beta`."""
        total = np.zeros(len(beta))
        for prior in self._joint:
            total += prior.log_density(self._likelihood.eta(beta, prior.mean_covariates))[:, 0]
        return total

    def log_density(self, beta: Array, places: slice = slice(None)) -> Array:
        """Return the log prior of (draws, coefficients) `beta`, but for the own factors of those not at `places`."""
        total = self.log_joint_default(beta)
        for prior, values in zip(self.priors[places], self.functions[places] @ beta.T, strict=True):
            inside = (values >= prior.low) & (values <= prior.high)
            total += np.where(inside, prior.log_density(values[None])[0], -np.inf)
        return total


def _leaves_out_level(objective: Objective, predictor: Predictor, given: Given) -> bool:
    """Whether a parameter has no prior from the user or, with covariates, whether its intercept has none."""
    if predictor.design is None:
        return predictor.name not in names_with_priors(objective.family, given)
    names = np.array(objective.parametrisation.names[predictor.place])
    is_constant = Covariates.of(objective, predictor).is_constant
    return not set(names[is_constant] if is_constant.any() else names) & set(given)


class Covariates(NamedTuple):
    """The covariates of one parameter, over the units on test.

    Without an intercept the columns share the level of the linear predictor, and `shares` has each one's part.
    """

    means: Array
    sds: Array
    is_constant: Array
    shares: Array
    mean_offset: float

    @classmethod
    def of(cls, objective: Objective, predictor: Predictor) -> Covariates:
        design = objective.observed.designs[predictor.position]
        columns, units = objective.covariates_met()[predictor.position]
        matrix = columns[:, : len(design.names)]
        means = np.average(matrix, axis=0, weights=units)
        sds = np.sqrt(np.average((matrix - means) ** 2, axis=0, weights=units))
        is_constant = np.ptp(matrix, axis=0) == 0
        shares: Array = np.zeros(len(means))
        if not is_constant.any():
            shares = np.linalg.lstsq(matrix, np.ones(len(matrix)), rcond=None)[0]
        offset = 0.0 if design.offset is None else float(np.average(columns[:, -1], weights=units))
        return cls(means, sds, is_constant, shares, offset)


def _coefficient_priors(
    objective: Objective, predictor: Predictor, covariates: Covariates, given: Given, joint: Sequence[LifePrior]
) -> list[LinkPrior]:
    """Return the priors of one parameter's coefficients."""
    likelihood, family = objective.likelihood, objective.family
    names = objective.parametrisation.names[predictor.place]
    level = default_prior(likelihood, predictor.position, joint)
    is_a_time = family.origin < 0 and family.is_a_time(predictor.name)
    effect_sd = _EFFECT_SD * (time_unit(likelihood.counts)[0] if is_a_time else 1.0)
    centre = -covariates.mean_offset
    if covariates.shares.any() and not set(names) <= set(given):
        rough = family.start(likelihood.counts.without_intervals(family.origin), likelihood.fixed)
        centre += float(np.nan_to_num(np.ravel(rough[predictor.position])[0], posinf=0.0, neginf=0.0))

    priors = []
    for column, name in enumerate(names):
        if name in given:
            priors.append(link_prior(name, given[name], IDENTITY))
        elif not covariates.is_constant[column]:
            priors.append(_default(LinkNormal(covariates.shares[column] * centre, effect_sd / covariates.sds[column])))
        elif level.is_shared:
            priors.append(replace(level, at_mean_covariates=True))
        else:
            assert level.spread is not None
            priors.append(_default(LinkNormal(centre, level.spread, at_mean_covariates=True)))
    return priors


def _default(normal: LinkNormal) -> LinkPrior:
    return replace(link_prior("", normal, IDENTITY), text=f"{normal.text(IDENTITY)} (default)")
