"""The marginal posterior of one coordinate, far beyond where any draw goes.

The quadrature decides that a posterior exists by seeing that the marginal of its outer parameter falls, out to the end
of floating point. Here the same is done with any number of inner parameters. They are integrated out by Laplace's
method (Tierney and Kadane, 1986), along the ridge on which their conditional mode moves.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from censreg.bayes.sampling.laplace import Slice, solve_slice
from censreg.bayes.sampling.target import Target
from censreg.numerics import Array, log_sum_exp, quiet
from censreg.numerics.quadrature import REACH

_FARTHEST = 1e6
_MOST_STEPS = 70
_MOST_SETBACKS = 6
_NEWTON_ITERATIONS = 14
_EASY_ITERATIONS = 4  # a step that needed no more than these is followed by a longer one
_FAR_OUT = 10.0  # a tail is judged only from at least this distance, on the link scale
_LEVEL = 0.05  # a log slope smaller than this cannot be told from none


@dataclass(frozen=True)
class Marginalised:
    """The log marginal posterior of the coordinate at `place`, up to a constant, at increasing `positions`.

    `rises` is -1 or 1 if it does not fall off in that direction, so that the posterior is improper, and else 0.
    """

    place: int
    positions: Array
    log_marginal: Array
    rises: int

    @quiet
    def share_outside(self, low: float, high: float) -> float:
        """Return the rough posterior probability of the positions below `low` or above `high`."""
        inner = np.linspace(self.positions[:-1], self.positions[1:], 9, axis=1)
        middles = ((inner[:, 1:] + inner[:, :-1]) / 2).ravel()
        log_mass = np.interp(middles, self.positions, self.log_marginal) + np.log(np.diff(inner, axis=1)).ravel()
        outside = (middles < low) | (middles > high)
        return float(np.exp(log_mass - log_sum_exp(log_mass))[outside].sum())


@quiet
def marginalise(target: Target, place: int, depth: float) -> Marginalised | None:
    """Follow the marginal of one coordinate both ways, until it lies `depth` below its top or can go no further.

    Return None if Laplace's method fails even at the mode, as it does on the bound of a coefficient's prior.
    """
    mode, widths = target.peak
    frame = np.delete(np.diag(widths), place, axis=1)
    centre, _ = solve_slice(target, mode, frame, 4 * _NEWTON_ITERATIONS)
    if centre is None:
        return None
    rises = 0
    positions, log_marginal = [], []
    for direction in (-1, 1):
        slices = _follow(target, place, centre, direction * min(widths[place], 0.5), depth)
        position, height = _extended(target, place, slices)
        if _diverges(np.abs(position - mode[place]), height):
            rises = direction
        positions.append(position)
        log_marginal.append(height)
    ordered, first = np.unique(np.concatenate(positions), return_index=True)
    if len(ordered) < 3:
        return None
    return Marginalised(place, ordered, np.concatenate(log_marginal)[first], rises)


def _diverges(distance: Array, log_marginal: Array) -> bool:
    """Whether a tail ends by falling no faster than 1 / distance. It then has no integral, however low it lies."""
    if distance[-1] < _FAR_OUT:
        return False
    per_log_distance = log_marginal[1:] + np.log(distance[1:])
    return bool(per_log_distance[-1] > np.interp(0.75 * distance[-1], distance[1:], per_log_distance))


def _follow(target: Target, place: int, start: Slice, step: float, depth: float) -> list[Slice]:
    """Step along the ridge: predict each mode from the last two, and correct it by Newton's method."""
    slices = [start]
    top = start.log_marginal
    setbacks = 0
    for _ in range(_MOST_STEPS):
        last = slices[-1]
        heading = np.eye(len(last.point))[place]
        if len(slices) > 1:
            moved = last.point - slices[-2].point
            heading = moved / moved[place]
        found, iterations = solve_slice(target, last.point + step * heading, last.frame, _NEWTON_ITERATIONS)
        if found is None:
            setbacks += 1
            step /= 3
            if setbacks > _MOST_SETBACKS:
                break
            continue
        slices.append(found)
        top = max(top, found.log_marginal)
        if found.log_marginal < top - depth or abs(found.point[place] - start.point[place]) > _FARTHEST:
            break
        if iterations <= _EASY_ITERATIONS:
            step *= 2
    return slices


def _extended(target: Target, place: int, slices: list[Slice]) -> tuple[Array, Array]:
    """Return the positions and the log marginal of the slices, carried on past the point where digits ran out.

    Far along a ridge the likelihood and the ridge's width are powers of the parameter, so their log is a straight
    line, which is continued; the parameter's prior is known exactly. An edge, being exact in its gap, needs none of
    this.
    """
    points = np.array([piece.point for piece in slices])
    position = points[:, place]
    height = np.array([piece.log_marginal for piece in slices])
    edge = target.likelihood.edge
    if len(slices) < 4 or abs(position[-1]) >= REACH or (edge is not None and edge.place.start == place):
        return position, height

    own = next(each.place for each in target.likelihood.free if each.place.start <= place < each.place.stop)
    without_prior = height - target.prior.log_density(target.beta(points), own)
    travelled = np.abs(position - position[0])
    # Two slopes, each over a stretch long enough for the error of Laplace's method not to matter.
    stretch = np.clip(travelled[-1] / 4, 1.0, 4.0)
    marks = travelled[-1] - stretch * np.array([2, 1, 0])
    earlier, slope = np.diff(np.interp(marks, travelled, without_prior)) / stretch
    if marks[0] < 1 or not abs(slope - earlier) < 0.25 * (1 + abs(slope)):
        return position, height
    if not all(prior.proper for prior in target.prior.priors):
        slope += _LEVEL

    earlier_point = np.array([np.interp(marks[1], travelled, coordinate) for coordinate in points.T])
    heading = (points[-1] - earlier_point) / stretch
    further = np.geomspace(0.5, max(REACH - abs(position[-1]), 1.0), 24)
    beyond = points[-1] + further[:, None] * heading
    continued = without_prior[-1] + slope * further + target.prior.log_density(target.beta(beyond), own)
    possible = continued > -np.inf
    if not possible.all():  # the prior ends, or underflows
        continued = np.where(possible, continued, height.min() - 1e3 * further)
    return np.append(position, beyond[:, place]), np.append(height, continued)
