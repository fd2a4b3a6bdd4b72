"""The prior of a model that is sampled: with covariates, or with more than two parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from censreg.bayes.assignment import default_prior, scalar_prior, time_unit
from censreg.bayes.axes import Axis
from censreg.bayes.prior_laws import LinkPrior, link_prior, normal_prior
from censreg.errors import EstimationError
from censreg.families.location_scale import LocationScale
from censreg.likelihood.maximum import maximise
from censreg.numerics import Array

if TYPE_CHECKING:
    from censreg.model.model import LifetimeModel

_EFFECT_SPREAD = 5.0


class SampledPrior:
    """One `LinkPrior` for each parameter, on a linear function of the coefficients.

    By default, a slope's prior is set by its covariate's spread, and the intercept's stands on the linear predictor
    at the mean covariates. So shifting or rescaling a covariate changes nothing.
    """

    def __init__(self, model: LifetimeModel, given: Mapping[str, Any]) -> None:
        self.model, layout = model, model._layout
        likelihood, rows = layout.likelihood, model._sample.rows
        self.priors: list[LinkPrior] = []
        self.axes: dict[int, Axis] = {}
        functionals = np.eye(likelihood.size)
        for index, place in likelihood.slices.items():
            if index not in likelihood.designs:
                self.priors.append(scalar_prior(likelihood, index, given))
                self.axes[place.start] = Axis.of(likelihood, index, self.priors[-1])
                continue
            matrix, units = model._designs[index].matrix[rows.source], rows.failed + rows.removed
            means = np.average(matrix, axis=0, weights=units)
            spreads = np.sqrt(np.average((matrix - means) ** 2, axis=0, weights=units))
            constant = np.ptp(matrix, axis=0) == 0
            level = default_prior(likelihood, index)
            effect = _EFFECT_SPREAD * (
                time_unit(likelihood)[0] if model.family.parameters[index] in model.family.unbounded else 1.0
            )
            # Without an intercept the columns share the level, so each prior is centred on its column's part of it.
            shares = (
                np.zeros(len(means)) if constant.any() else np.linalg.lstsq(matrix, np.ones(len(matrix)), rcond=None)[0]
            )
            for j, name in enumerate(layout.names[place]):
                if name in given:
                    self.priors.append(link_prior(name, given[name], False))
                elif constant[j]:
                    functionals[place.start + j, place] = means
                    centre, spread = (float(np.ravel(x)[0]) for x in (level.centre, level.spread))
                    text = f"normal, mean {centre:.4g}, sd {spread:.4g}, at the mean covariates (default)"
                    self.priors.append(normal_prior(centre, spread, text))
                else:
                    centre, spread = shares[j] * float(np.ravel(level.centre)[0]), effect / spreads[j]
                    self.priors.append(
                        normal_prior(centre, spread, f"normal, mean {centre:.4g}, sd {spread:.4g} (default)")
                    )
        self.functionals = functionals @ layout.basis

    def log_density(self, beta: Array) -> Array:
        """Return the log prior of (draws, parameters) solver coefficients."""
        total = np.zeros(len(beta))
        for prior, values in zip(self.priors, self.functionals @ beta.T, strict=True):
            inside = (values >= prior.low) & (values <= prior.high)
            total += np.where(inside, prior.log_density(values[None])[0], -np.inf)
        return total

    def require_proper(self) -> None:
        """Refuse improper priors unless the posterior is known to be proper; a sampler could not tell."""
        model, layout = self.model, self.model._layout
        likelihood, family, rows = layout.likelihood, model.family, model._sample.rows
        improper = np.array([not prior.proper for prior in self.priors])
        exact = rows.failed > 0 if rows.lower is None else (rows.failed > 0) & (rows.lower > -np.inf)
        failures, flat_columns = rows.failed[exact].sum(), 0
        if family.endpoint in layout.names and rows.lower is None:
            last = rows.time == rows.time.max()
            if rows.failed[last].sum() > 1 and np.isclose(
                self.axes[layout.names.index(str(family.endpoint))].low, np.log(rows.time.max())
            ):
                _refuse(
                    f"failures tie at the largest time, where the likelihood of {family.endpoint} cannot be integrated"
                )
        main = likelihood.free_index(family.regressed)
        if main is not None and improper[place := likelihood.slices[main]].any():
            matrix = (
                model._designs[main].matrix[rows.source[exact]] if main in model._designs else np.ones((exact.sum(), 1))
            )
            matrix, flat_columns = matrix[:, improper[place]], int(improper[place].sum())
            sizes = np.abs(matrix).max(axis=0, initial=0.0)
            if not sizes.all() or np.linalg.matrix_rank(matrix / sizes) < flat_columns:
                names = ", ".join(np.array(layout.names[place])[improper[place]])
                _refuse(f"the failures do not determine all of {names}, which have improper priors")
            if main not in model._designs and self.priors[place.start].kernel != (0.0, 0.0, 1.0):
                _refuse(f"Flat() on {family.regressed} can outweigh the likelihood", certain=False)
        for index, place in likelihood.slices.items():
            name, prior = family.parameters[index], self.priors[place.start]
            if index == main:
                continue
            spread = isinstance(family, LocationScale) and index not in model._designs
            # Each flat coefficient costs one failure, and Flat() on a standard deviation another.
            lean = (
                -prior.kernel[0] * getattr(family, "sign", 0.0) if spread and prior.kernel and not prior.proper else 0
            )
            needed = flat_columns + lean
            if improper[place].any() and not (spread or name == family.threshold):
                _refuse(
                    f"{name} has an improper prior, under which a {family.name} model often has none", certain=False
                )
            if (improper[place].any() or (spread and flat_columns > 1)) and failures <= needed - (
                not improper[place].any()
            ):
                _refuse(f"{failures:g} failure(s) are too few for the improper priors")
            if improper[place].any() and spread and not maximise(likelihood).ok[0]:
                _refuse(f"the likelihood has no maximum, and {name} has an improper prior", certain=False)


def _refuse(reason: str, certain: bool = True) -> None:
    verdict = "is improper" if certain else "may be improper, which sampling cannot show"
    raise EstimationError(f"The posterior {verdict}: {reason}. Give proper priors, or leave them out for the defaults.")
