"""Refuse a posterior that is improper, or that the draws do not cover. The chains' own diagnostics show neither."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NoReturn

import numpy as np
from scipy import linalg, optimize

from censreg.bayes.priors.laws import FLAT_IN_LINK
from censreg.bayes.priors.propriety import tie_at_endpoint, truncation_of
from censreg.bayes.sampling.edges import exact_failures_at
from censreg.bayes.sampling.plateaus import share_far_from
from censreg.bayes.sampling.precision import beyond_precision
from censreg.bayes.sampling.ridges import Marginalised, marginalise
from censreg.bayes.sampling.target import Target
from censreg.errors import EstimationError, Remedy
from censreg.families.composite.base import Composite
from censreg.families.links import IDENTITY
from censreg.families.location_scale import LocationScale
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.predictor import Predictor
from censreg.likelihood.terms import RowTerms
from censreg.numerics import Array, quiet

_PROPER_PRIORS = "Give proper priors, or leave them out for the defaults."
_TIGHTER_PRIORS = "Give proper priors that keep the parameters in a plausible range."

_DISTANCES = np.geomspace(1.0, 320.0, 16)  # how far a link is moved, to see if a row's likelihood levels off
_DEPTH = 60.0  # how far below its top a log marginal is followed
_DEPTH_PER_FAILURE = 20.0  # and how much further, where it may level off again beyond a valley
_TIMES_FOR_EACH_PARAMETER = 3
_CHECKED_DRAWS = 500
_MOST_LOST = 0.002  # the share of the draws that may lie where floating point fails
_MOST_MISSED = 0.02  # the share of the posterior that may lie beyond all the draws
_ON_THE_EDGE = 1e-14  # a gap, relative to the time that bounds it


def require_proper(target: Target) -> list[Marginalised]:
    """Refuse a posterior unless it can be shown to exist; return the marginals that were followed to show it."""
    _check_tie_at_endpoint(target)
    _check_improper_priors(target)
    if _is_plainly_proper(target):
        return []
    mode, _ = target.peak
    marginals = marginals_in_doubt(target)
    for marginal in marginals:
        if marginal.rises:
            _refuse(_ridge_text(target, marginal), _TIGHTER_PRIORS)
    _require_computable(target, mode[None])
    return marginals


def _is_plainly_proper(target: Target) -> bool:
    """Whether the priors are proper and the likelihood bounded, with too many failure times to fit exactly."""
    likelihood = target.likelihood
    counts = likelihood.counts
    if likelihood.designs or likelihood.spiking or likelihood.edge is not None or truncation_of(likelihood):
        return False
    if isinstance(likelihood.family, Composite) or not all(prior.proper for prior in target.prior.priors):
        return False
    return len(np.unique(counts.time[counts.failed > 0])) >= _TIMES_FOR_EACH_PARAMETER * likelihood.size


@quiet
def require_covered(target: Target, points: Array, marginals: Sequence[Marginalised]) -> None:
    """Refuse (draws, parameters) points that reach the edge of floating point, or that miss part of a marginal."""
    names = target.objective.parametrisation.names
    checked = points[:: max(len(points) // _CHECKED_DRAWS, 1)]
    _require_computable(target, checked)
    if truncation_of(target.likelihood) and share_far_from(target, points, checked) > _MOST_MISSED:
        raise EstimationError(
            f"The posterior cannot be sampled: {_levels_off(target)}, and the priors are so wide that much of the "
            f"posterior lies out there, where the draws do not reach. {_TIGHTER_PRIORS}"
        )
    for marginal in marginals:
        drawn = points[:, marginal.place]
        if marginal.share_outside(drawn.min(), drawn.max()) > _MOST_MISSED:
            raise EstimationError(
                f"The posterior cannot be sampled: much of it lies far out in {names[marginal.place]}, on a ridge of "
                f"the likelihood that the draws do not reach. {_TIGHTER_PRIORS}"
            )


def _require_computable(target: Target, points: Array) -> None:
    if beyond_precision(target, points).mean() > _MOST_LOST:
        raise EstimationError(
            "The posterior is improper, or beyond computing: it reaches the edge of floating point, as it does where "
            f"the model can fit some failures exactly or the likelihood levels off. {_TIGHTER_PRIORS}"
        )


def require_clear_of_edge(target: Target, beta: Array) -> None:
    """Refuse draws that were made in the edge itself, not in the log of its gap, and that rounded onto its bound."""
    edge = target.likelihood.edge
    if edge is None or target.edge_place is None:
        return
    bound = edge.link(target.bound)
    rounding = _ON_THE_EDGE * (abs(bound) if edge.link is IDENTITY else np.maximum(abs(bound), 1.0))
    if (np.abs(beta[:, target.edge_place] - bound) <= rounding).mean() > _MOST_LOST:
        raise EstimationError(f"In the draws {edge.name} rounded onto the time {target.bound:g}, which distorts them.")


def _levels_off(target: Target) -> str:
    truncation = truncation_of(target.likelihood)
    return truncation and f"{truncation} makes the likelihood level off"


def _refuse(reason: str, remedy: str = _PROPER_PRIORS, certain: bool = True) -> NoReturn:
    verdict = "is improper" if certain else "may be improper, which sampling cannot show"
    raise EstimationError(f"The posterior {verdict}: {reason}. {remedy}")


def _check_tie_at_endpoint(target: Target) -> None:
    likelihood = target.likelihood
    counts, support = likelihood.counts, likelihood.family.support
    if target.edge_place is None or not support.ends_at_edge:
        return
    if exact_failures_at(counts, target.bound) > 1:
        raise tie_at_endpoint(str(support.edge))


def _check_improper_priors(target: Target) -> None:
    """Allow improper priors in known cases alone: on the regressed parameter, on a threshold, and on a spread."""
    likelihood = target.likelihood
    counts = likelihood.counts
    # A left-censored failure bounds a life on one side alone, and so cannot confine a flat prior.
    confining = counts.failed[0] > 0
    if counts.lower is not None:
        confining &= counts.lower[0] > -np.inf
    spare_failures = counts.failed[0, confining].sum()
    # With several scales, or one for each step, a failure need not confine the one that is named.
    has_one_scale = len(likelihood.family.regressed_parameters) == 1 and not likelihood.family.step_starts
    regressed = likelihood.estimated(likelihood.family.regressed) if has_one_scale else None
    if regressed is not None and target.prior.is_improper(regressed).any():
        _check_regressed(target, regressed, confining)
        spare_failures -= target.prior.is_improper(regressed).sum()
    for predictor in likelihood.free:
        if predictor is not regressed and target.prior.is_improper(predictor).any():
            _check_other(target, predictor, spare_failures)


def _check_regressed(target: Target, predictor: Predictor, confining: Array) -> None:
    """Require the data to confine the regressed parameter's coefficients that have improper priors."""
    objective, improper = target.objective, target.prior.is_improper(predictor)
    names = ", ".join(np.array(objective.parametrisation.names[predictor.place])[improper])
    matrix = np.ones((len(confining), 1))
    if predictor.design is not None:
        matrix = objective.observed.designs[predictor.position].matrix[objective.observed.rows.source][:, improper]
    matrix = matrix / np.abs(matrix).max(axis=0)
    unconfined = _has_level_direction(matrix, *_rows_that_fall(target.likelihood, predictor))

    sizes = np.abs(matrix[confining]).max(axis=0, initial=0.0)
    if not sizes.all() or np.linalg.matrix_rank(matrix[confining] / sizes) < improper.sum():
        _refuse(f"the failures do not determine all of {names}, which have improper priors", certain=unconfined)
    if unconfined:
        cause = _levels_off(target) or "the likelihood levels off"
        _refuse(f"{cause} as {predictor.name} runs off, and the prior on {names} is improper")
    if predictor.design is None and target.prior.priors[predictor.place.start].kernel not in (None, FLAT_IN_LINK):
        _refuse(f"Flat() on {predictor.name} can outweigh the likelihood", certain=False)


@quiet
def _rows_that_fall(likelihood: Likelihood, predictor: Predictor) -> tuple[Array, Array]:
    """Mark the rows whose likelihood falls without end as a parameter's link falls, and as it rises.

    That of a survivor levels off as lives grow long. Under a power tail, so does that of a unit that entered late as
    lives grow short, since its life after entry is then Pareto whatever the scale.
    """
    family, counts = likelihood.family, likelihood.counts
    start = family.start(counts.without_intervals(family.origin), likelihood.fixed)
    eta = [np.nan_to_num(np.reshape(link, (1, 1)), posinf=0.0, neginf=0.0) for link in start]
    for position, link in likelihood.fixed.items():
        eta[position] = np.reshape(link, (1, 1))
    centre = eta[predictor.position]
    unit = family.link_units(eta)[predictor.position]
    falls = []
    for direction in (-1, 1):
        eta[predictor.position] = centre + direction * unit * _DISTANCES[:, None]
        changes = np.diff(RowTerms(family, counts, eta).total(), axis=0)
        # Far out a formula may lose its digits and then overflow, so the last three finite changes decide.
        finite = np.isfinite(changes)
        among_last = finite & (np.cumsum(finite[::-1], axis=0)[::-1] <= 3)
        falls.append(~(among_last & (changes > -1e-3 * counts.units[0])).any(axis=0))
    return falls[0], falls[1]


def _has_level_direction(matrix: Array, falls_below: Array, falls_above: Array) -> bool:
    """Whether some change of the coefficients moves every row's link only in a direction in which it levels off.

    This is the linear program that detects separation in logistic regression (Konis, 2007).
    """
    pinned = matrix[falls_below & falls_above]
    free = np.eye(matrix.shape[1])
    if len(pinned):
        free = linalg.null_space(np.linalg.qr(pinned, mode="r"), rcond=1e-12)
    if not free.shape[1]:
        return False
    one_sided = np.vstack([matrix[falls_below & ~falls_above], -matrix[falls_above & ~falls_below]]) @ free
    one_sided = np.unique(one_sided, axis=0)
    if len(one_sided) == 0 or np.linalg.matrix_rank(one_sided, tol=1e-10) < free.shape[1]:
        return True
    best = optimize.linprog(-one_sided.sum(axis=0), A_ub=-one_sided, b_ub=np.zeros(len(one_sided)), bounds=(-1, 1))
    return bool(best.success and best.fun < -1e-6)


def _check_other(target: Target, predictor: Predictor, spare_failures: float) -> None:
    """Allow an improper prior on a threshold or a spread alone, given failures beyond the flat coefficients'."""
    family, counts, name = target.likelihood.family, target.likelihood.counts, predictor.name
    kernel = target.prior.priors[predictor.place.start].kernel
    needed = 0.0
    if isinstance(family, LocationScale) and predictor.design is None and kernel is not None:
        needed = -kernel.power * family.sign  # Flat() on a standard deviation costs one more failure
        if not target.maximum.ok[0]:
            _refuse(f"the likelihood has no maximum, and {name} has an improper prior", certain=False)
    elif name != family.support.edge or not family.support.starts_at_edge:
        _refuse(f"{name} has an improper prior, under which a {family.name} model often has none", certain=False)
    elif family.support.exponential_after_edge:
        unbounded_below = target.prior.priors[predictor.place.start].low == -np.inf
        if unbounded_below and counts.entry is not None and (counts.entry > family.origin).all():
            _refuse(
                f"{_levels_off(target)} once {name} is below every entry time, and the prior on {name} is improper",
                f"Give {name} a proper prior, or hold it with {Remedy(fixed=...)}.",
            )
    if spare_failures <= needed:
        _refuse("the failures are too few for so many improper priors")


def marginals_in_doubt(target: Target) -> list[Marginalised]:
    """Follow the marginals of the parameters other than the regressed one, unless their tails are known to fall.

    They are known to if the likelihood has a maximum and every failure confines the parameters. One that entered late
    may not, and nor may the one next to an edge.
    """
    likelihood = target.likelihood
    failures = float(likelihood.counts.failures[0])
    may_level_off = bool(truncation_of(likelihood))
    has_edge = target.edge_place is not None
    if failures == 0 or not (may_level_off or has_edge or not target.maximum.ok[0]):
        return []
    depth = _DEPTH
    if may_level_off or (has_edge and likelihood.family.support.spikes_at_edge):
        depth += _DEPTH_PER_FAILURE * failures
    marginals = [
        marginalise(target, place, depth)
        for predictor in likelihood.free
        if predictor.name != likelihood.family.regressed and likelihood.size > 1
        for place in range(predictor.place.start, predictor.place.stop)
    ]
    return [marginal for marginal in marginals if marginal is not None]


def _ridge_text(target: Target, marginal: Marginalised) -> str:
    """Say in which direction a marginal does not fall off, and why."""
    name = target.objective.parametrisation.names[marginal.place]
    support = target.likelihood.family.support
    towards_data = 1 if support.starts_at_edge else -1
    if marginal.place == target.edge_place and marginal.rises == towards_data:
        return (
            f"it does not fall off as {name} {support.approach}, where the other parameters can fit the failures at "
            "that time ever more closely"
        )
    cause = _levels_off(target) or "the likelihood has no maximum"
    return f"{cause}, and the priors do not make up for that as {name} {'rises' if marginal.rises > 0 else 'falls'}"
