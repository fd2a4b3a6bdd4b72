"""With many groups the posterior of the prior is narrow, so a few dozen nodes can stand for the whole grid."""

from __future__ import annotations

import itertools

import numpy as np
from numpy.polynomial import hermite_e
from scipy import optimize, special

from censreg.empirical.hierarchy import Priors
from censreg.empirical.layers import Layers
from censreg.empirical.readings import Reading
from censreg.numerics import Array

_FEWEST_GROUPS = 300
_TOLERANCE = 1e-3  # of the width of a 99% interval


def thin(layers: Layers, failures: Array, reading: Reading) -> Layers:
    """Return a few nodes that give the same limits as all of them for some telling groups; failing that, all."""
    if len(failures) < _FEWEST_GROUPS or layers.priors.shape.size < 100:
        return layers
    exposure = layers.log_exposure[len(layers.links) // 2]
    ranks = np.linspace(0, len(failures) - 1, 5).astype(int)
    probes = np.unique([np.argsort(key)[ranks] for key in (exposure, failures, exposure - np.log(failures + 0.5))])

    def limits(candidate: Layers) -> Array:
        few = Layers(candidate.links, candidate.log_exposure[:, probes], candidate.priors, candidate.layer)
        return few.posteriors(failures[probes], reading).linked_limits(0.01)

    wanted = limits(layers)
    for degree in (3, 5, 7, 9):
        candidate = _match_moments(layers, degree)
        if (np.abs(limits(candidate) - wanted) <= _TOLERANCE * np.diff(wanted)).all():
            return candidate
    return layers


def _match_moments(layers: Layers, degree: int) -> Layers:
    """Keep the joint moments up to `degree`. Non-negative least squares needs at most one node for each."""
    shape, log_scale, weight = layers.priors.shape[0], layers.priors.log_scale[0], np.exp(layers.priors.log_weight[0])
    points = np.column_stack([layers.links[layers.layer], shape**-0.5, log_scale - np.log(shape)])
    points = points[:, np.ptp(points, axis=0) > 0]
    points = points - weight @ points
    root = np.sqrt(weight)[:, None]
    points = points @ np.linalg.pinv(np.linalg.qr(root * points, mode="r"))
    hermite = hermite_e.hermevander(points.T, degree) / np.sqrt(special.factorial(np.arange(degree + 1)))
    axes = np.arange(points.shape[1])
    orders = [order for order in itertools.product(range(degree + 1), repeat=len(axes)) if sum(order) <= degree]
    basis = root.T * np.array([hermite[axes, :, order].prod(axis=0) for order in orders])
    try:
        weight = root[:, 0] * optimize.nnls(basis, basis @ root[:, 0])[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return layers
    kept = weight > 0
    priors = Priors(shape[None, kept], log_scale[None, kept], np.log(weight[None, kept] / weight.sum()))
    return Layers(layers.links, layers.log_exposure, priors, layers.layer[kept])
