"""Maxima that exist, but on which the usual theory cannot be trusted."""

from __future__ import annotations

import numpy as np

from censreg.errors import Remedy, call
from censreg.families.composite.base import Composite, Part, every_part
from censreg.families.composite.competing import Competing
from censreg.families.composite.incidence import chances_of_causes
from censreg.families.composite.mixture import Mixture
from censreg.families.composite.shifted import Shifted
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.searches.mixture import failures_by_component
from censreg.numerics import Array, quiet

#: A component with fewer failures for each of its coefficients may be a chance cluster.
_FAILURES_FOR_A_COEFFICIENT = 4


@quiet
def wald_failures(likelihood: Likelihood, beta: Array) -> dict[int, str]:
    """Say, by the number of the sample, where an estimated location has no normal law (Smith, 1985)."""
    found = {}
    for part in every_part(likelihood.family):
        name = f"{part.prefix}location"
        if isinstance(part.family, Shifted) and likelihood.estimated(name):
            power = np.atleast_2d(part.family.onset_power(part.of(likelihood.eta(beta)))).min(axis=1)
            powers = np.broadcast_to(power, len(beta))
            for sample in np.flatnonzero(powers <= 2 + 1e-6).tolist():
                found[sample] = (
                    f"Wald theory fails here: failures set in after {name} with a shape of {powers[sample]:.3g}, and "
                    "it needs more than 2. The standard errors and the normal intervals cannot be trusted. The "
                    "default intervals do not rest on them."
                )
    return found


@quiet
def failures_by_part(likelihood: Likelihood, beta: Array) -> Array:
    """Return the (samples, parts) failures that each mode or component accounts for; one column if there are none."""
    family, counts = likelihood.family, likelihood.counts
    if isinstance(family, Mixture):
        return failures_by_component(likelihood, beta)
    if not isinstance(family, Competing) or counts.mode is None:
        return counts.failures[:, None]
    shares = (counts.mode[..., None] == np.arange(len(family.modes))).astype(float)
    if counts.masked_share.any():
        chances, _ = chances_of_causes(family, counts, family.natural(likelihood.eta(beta)))
        shares = np.where(shares.any(axis=-1, keepdims=True), shares, chances)
    return (counts.failed[..., None] * shares).sum(axis=1)


def fewest_failures(likelihood: Likelihood, beta: Array) -> Array:
    """Return each sample's failures, or those of its rarest mode or component."""
    return failures_by_part(likelihood, beta).min(axis=1)


def cautions_of(likelihood: Likelihood, beta: Array) -> list[str]:
    """List what a single fit must warn of."""
    family = likelihood.family
    if not isinstance(family, Composite):
        return []
    cautions = list(wald_failures(likelihood, beta).values())
    for part, failures in zip(family.parts, failures_by_part(likelihood, beta)[0], strict=False):
        label, size = part.prefix.removesuffix(":"), len(likelihood.places_of(part.positions))
        if isinstance(family, Competing) and failures < size:
            cautions.append(
                f"The mode {label!r} has {failures:.3g} failure(s) for {size} coefficients, so its estimates say "
                f"little. {remedy_for_a_rare_mode(likelihood, part)}"
            )
        if isinstance(family, Mixture) and failures < _FAILURES_FOR_A_COEFFICIENT * size:
            cautions.append(
                f"The {label} component rests on about {failures:.0f} failures, which may be a chance cluster. Test "
                "the mixture against one component with compare_lr_test."
            )
    return cautions


def remedy_for_a_rare_mode(likelihood: Likelihood, mode: Part) -> str:
    """Say how to fit a mode that has too few failures."""
    label = mode.prefix.removesuffix(":")
    free = [predictor.name for predictor in mode.of(likelihood.predictors) if likelihood.estimated(predictor.name)]
    spare = [name for name in free if name not in likelihood.family.regressed_parameters]
    steps = []
    if spare:
        steps.append(
            f"Hold a parameter ({Remedy(fixed={spare[0]: ...})}), give {label!r} the Exponential in competing()"
        )
    if any(predictor.design is not None for predictor in mode.of(likelihood.predictors)):
        steps.append(f"{'give' if steps else 'Give'} it fewer covariates")
    steps.append(f"{'join' if steps else 'Join'} it with another mode, or use {call('model.bayes(prior)')}.")
    return ", ".join(steps)
