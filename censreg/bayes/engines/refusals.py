"""Find out why a grid could not integrate a posterior: it may be improper, or only beyond floating point."""

from __future__ import annotations

import numpy as np

from censreg.bayes.engines.base import Cause, Refusal
from censreg.bayes.engines.grid import Grid
from censreg.bayes.engines.lifetime_density import LifetimeDensity
from censreg.bayes.engines.nodes import EXHAUSTIVE, Nodes, Rows
from censreg.bayes.engines.probe import not_falling
from censreg.numerics import Array, log_sum_exp, quiet
from censreg.numerics.quadrature import NEGLIGIBLE

#: A tail is judged at these two shares of the way to the edge of floating point.
_FAR_OUT = np.array([0.25, 0.5])
#: Rows over the outer coordinate's whole reach.
_ROWS = 601
#: How far before the first blurred row the likelihood's power law is read; rounding does not yet disturb it there.
_BEFORE_BLUR = np.array([12.0, 6.0])
_ROW_STEPS = np.linspace(-4.0, 4.0, 65)[None, None]


@quiet
def diagnose(density: LifetimeDensity, grid: Grid) -> Refusal:
    """Say why the posterior of a single sample was refused."""
    names = density.family.parameters
    blurred_at = _first_blurred_row(grid)
    if blurred_at is not None and density.outer is not None:
        cause = Cause.IMPROPER if _ridge_diverges(density, grid, blurred_at) else Cause.TOO_NARROW
        return Refusal(cause, names[density.outer])
    if grid.sparse.rows.blurred.all():
        return Refusal(Cause.TOO_NARROW, names[density.inner])
    if grid.probe.proper[0]:
        if grid.lost_to_rounding[0] > 0:
            return Refusal(Cause.TOO_NARROW, density.family.support.edge)
        return Refusal(Cause.TOO_ROUGH, None)

    # With an improper prior a tail can be a power law, which diverges unless it falls clearly faster than 1/x.
    # With proper ones only an unbounded likelihood makes a tail diverge, and then it does not fall at all.
    proper_priors = all(prior.proper for prior in density.priors.values())
    least_fall = 1e-3 if proper_priors else np.log(2) + 0.2
    tails = _tails(density, grid)
    for index, (near, far) in tails:
        if np.abs(far) < 1e12 and far > near - least_fall:
            return Refusal(Cause.IMPROPER, names[index])
    # A ridge too narrow for those tails to be read shows in the probe: no convergent power law holds so much mass.
    runs_away = not proper_priors and _share_far_out(density, grid) > 0.3
    if runs_away or not tails or not np.isfinite(grid.probe.nodes.log_total[0]):
        return Refusal(Cause.IMPROPER, None)
    heaviest, _ = max(tails, key=lambda tail: tail[1][0])
    return Refusal(Cause.TOO_WIDE, names[heaviest])


def _log_marginal(density: LifetimeDensity, outer: Array) -> Array:
    """Return the log marginal density at (1, rows) values of the outer coordinate; -inf where a row is blurred."""
    rows = Rows.find(density, outer, EXHAUSTIVE)
    nodes = Nodes.along(density, rows, np.zeros(outer.shape), _ROW_STEPS)
    return np.where(rows.blurred, -np.inf, nodes.log_marginal)[0]


def _first_blurred_row(grid: Grid) -> float | None:
    """Return the outer coordinate of the blurred row next to the highest sharp one, if the posterior reaches it."""
    nodes = grid.fine if grid.probe.proper[0] else grid.probe.nodes
    blurred, outer = nodes.rows.blurred[0], nodes.rows.outer[0]
    height = nodes.log_marginal[0] - nodes.log_total[0]
    borders = []
    for row in np.flatnonzero(blurred):
        for sharp, before in ((row - 1, row - 2), (row + 1, row + 2)):
            if not 0 <= before < len(outer) or blurred[sharp]:
                continue
            if not_falling(height[before], height[sharp]) or height[sharp] > -NEGLIGIBLE:
                borders.append((height[sharp], outer[sharp]))
    return float(max(borders)[1]) if borders else None


def _ridge_diverges(density: LifetimeDensity, grid: Grid, blurred_at: float) -> bool:
    """Whether the ridge that narrows beyond floating point has an infinite integral.

    Along it the likelihood of tied failures, integrated over the row, is a power of the outer parameter. That power is
    read where the rows are still sharp, and set against the prior's tail.
    """
    assert density.outer is not None and density.outer_reach is not None
    index = density.outer
    if density.has_joint_default(index):  # it is normal in the log of the spread, and so outweighs any power
        return False

    def log_prior(outer: Array) -> Array:
        return density.log_prior(index, outer, density.axes[index].link(outer))[0]

    direction = np.sign(blurred_at - density.outer_guess()[0][0])
    sharp = (blurred_at - direction * _BEFORE_BLUR)[None]
    log_likelihood = _log_marginal(density, sharp) - log_prior(sharp)
    likelihood_slope = np.diff(log_likelihood) / np.abs(np.diff(sharp[0]))
    far = (density.outer_reach[int(direction > 0)] * _FAR_OUT)[None]
    prior_slope = np.diff(log_prior(far)) / np.abs(np.diff(far[0]))
    return bool(likelihood_slope + prior_slope > -0.02)


def _share_far_out(density: LifetimeDensity, grid: Grid) -> float:
    """Return the share of the probe's mass that lies far out along the inner coordinate."""
    nodes = grid.probe.nodes.normalised()
    return float(nodes.mass[np.abs(nodes.inner) > _FAR_OUT[0] * density.inner_reach].sum())


def _tails(density: LifetimeDensity, grid: Grid) -> list[tuple[int, Array]]:
    """Return, for each tail that may matter, its parameter and its log marginal density at two points far out."""
    tails = []
    outer, log_spacing = np.zeros((1, 1)), np.zeros((1, 1))
    if density.outer is not None and density.outer_reach is not None:
        for end in density.outer_reach:
            tails.append((density.outer, _log_marginal(density, (end * _FAR_OUT)[None])))
        centre = density.outer_guess()[0][0]
        first, last = np.arcsinh(np.array(density.outer_reach) - centre)
        steps = np.linspace(first, last, _ROWS)[None]
        outer = centre + np.sinh(steps)
        log_spacing = np.log(np.cosh(steps) * (last - first) / (_ROWS - 1))

    conditional = density.conditional(outer)
    for end in (-density.inner_reach, density.inner_reach):
        inner = np.broadcast_to(end * _FAR_OUT, (*outer.shape, len(_FAR_OUT)))
        log_marginal = log_sum_exp((conditional(inner) + log_spacing[..., None])[0].T)
        # These rows can miss a narrow ridge, and then the two values are far too low to be compared.
        if log_marginal.max() + np.log(abs(end)) > grid.probe.nodes.log_total[0] - 2 * NEGLIGIBLE:
            tails.append((density.inner, log_marginal))
    return [(index, values) for index, values in tails if np.isfinite(values).any()]
