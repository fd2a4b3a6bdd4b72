"""The prior of a model that is sampled: one with covariates, or with more than two parameters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from censreg.bayes.priors.defaults import Given, default_prior, scalar_prior, time_unit
from censreg.bayes.priors.laws import LinkPrior, link_prior, normal_prior
from censreg.families.links import IDENTITY
from censreg.likelihood.objective import Objective
from censreg.likelihood.predictor import Predictor
from censreg.numerics import Array

_EFFECT_SD = 5.0  # of the default prior, for a covariate's effect over one of its own standard deviations


class RegressionPrior:
    """Independent priors, one for each parameter, each on a linear function of the solver's coefficients.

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
        likelihood = objective.likelihood
        self.priors: list[LinkPrior] = []
        of_coefficients = np.eye(likelihood.size)
        for predictor in likelihood.free:
            if predictor.design is None:
                self.priors.append(scalar_prior(likelihood, predictor.position, given))
                continue
            priors, means = _coefficient_priors(objective, predictor, given)
            for prior in priors:
                if prior.at_mean_covariates:
                    of_coefficients[len(self.priors), predictor.place] = means
                self.priors.append(prior)
        self.functions = of_coefficients @ objective.parametrisation.basis

    def is_improper(self, predictor: Predictor) -> Array:
        """Mark those of a parameter's coefficients that have an improper prior."""
        return np.array([not prior.proper for prior in self.priors[predictor.place]], dtype=bool)

    def log_density(self, beta: Array, places: slice = slice(None)) -> Array:
        """Return the log prior of (draws, coefficients) `beta`; or the factor of it for the parameters at `places`."""
        total = np.zeros(len(beta))
        for prior, values in zip(self.priors[places], self.functions[places] @ beta.T, strict=True):
            inside = (values >= prior.low) & (values <= prior.high)
            total += np.where(inside, prior.log_density(values[None])[0], -np.inf)
        return total


def _coefficient_priors(objective: Objective, predictor: Predictor, given: Given) -> tuple[list[LinkPrior], Array]:
    """Return the priors of one parameter's coefficients, and the mean of each covariate over the units."""
    likelihood = objective.likelihood
    design = objective.observed.designs[predictor.position]
    columns, units = objective.covariates_met()[predictor.position]
    matrix = columns[:, : len(design.names)]
    means = np.average(matrix, axis=0, weights=units)
    sds = np.sqrt(np.average((matrix - means) ** 2, axis=0, weights=units))
    is_constant = np.ptp(matrix, axis=0) == 0

    level = default_prior(likelihood, predictor.position)
    centre = float(np.ravel(level.centre)[0])  # type: ignore[arg-type]
    spread = float(np.ravel(level.spread)[0])  # type: ignore[arg-type]
    if design.offset is not None:
        centre -= np.average(columns[:, -1], weights=units)
    effect_sd = _EFFECT_SD * (time_unit(likelihood)[0] if likelihood.family.is_a_time(predictor.name) else 1.0)

    # Without an intercept the columns share the level, so each prior is centred on its column's part of it.
    shares: Array = np.zeros(len(means))
    if not is_constant.any():
        shares = np.linalg.lstsq(matrix, np.ones(len(matrix)), rcond=None)[0]

    priors = []
    for column, name in enumerate(objective.parametrisation.names[predictor.place]):
        if name in given:
            priors.append(link_prior(name, given[name], IDENTITY))
        elif is_constant[column]:
            intercept = _default_normal(centre, spread, ", at the mean covariates")
            priors.append(replace(intercept, at_mean_covariates=True))
        else:
            priors.append(_default_normal(shares[column] * centre, effect_sd / sds[column]))
    return priors, means


def _default_normal(mean: float, sd: float, where: str = "") -> LinkPrior:
    return normal_prior(mean, sd, f"normal, mean {mean + 0.0:.4g}, sd {sd:.4g}{where} (default)")
