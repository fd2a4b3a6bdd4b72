"""Plots of prior against posterior, and of prediction intervals."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from censreg.bayes.joint import JointPosterior
from censreg.bayes.priors.defaults import names_with_priors
from censreg.bayes.priors.densities import prior_curve
from censreg.bayes.summaries import density_at
from censreg.errors import DataError
from censreg.model.bayesian.posterior import Posterior, joint_of
from censreg.numerics import Array, quiet
from censreg.plots.panels import draw_panels
from censreg.plots.style import BAND_ALPHA, GREY, axes, colour, finish, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 200  # on a curve
_MOST_TICKS = 20


def prior_and_posterior(posterior: Posterior, parameter: str | None, ax: Axes | Sequence[Axes] | None) -> Axes | Array:
    """See `Posterior.plot`."""
    joint = joint_of(posterior)
    return draw_panels(partial(_densities, joint), joint.objective.names, parameter, ax)


@quiet
def _densities(joint: JointPosterior, name: str, ax: Axes) -> Axes:
    law = joint.parameter(name)
    low, left, median, right, high = (float(law.quantile(p)[0]) for p in (0.001, 0.025, 0.5, 0.975, 0.995))
    logarithmic = law.positive and low > 0 and high > 4 * median
    x = np.geomspace(low, high, _POINTS) if logarithmic else np.linspace(low, high, _POINTS)
    # On a logarithmic axis the density is per unit of log, so that areas stay probabilities.
    jacobian = x if logarithmic else 1.0
    density = density_at(law, x) * jacobian
    ax.plot(x, density, color=colour(0), label="posterior")
    ax.fill_between(x, density, where=(x >= left) & (x <= right), color=colour(0), alpha=BAND_ALPHA, lw=0, label="95%")
    ax.vlines(median, 0, np.interp(median, x, density), color=colour(0), lw=1, ls=":", label="median")

    link = joint.objective.links[joint.objective.names.index(name)]
    prior = prior_curve(name, joint.given.get(name), joint.priors.get(name), link, x)
    follows_from_theta = name in names_with_priors(joint.objective.family, joint.given) - set(joint.given)
    if prior is not None and not follows_from_theta:
        height = prior.density * jacobian
        if not prior.normalised:
            height = 0.3 * density.max() * height / height.max()
        ax.plot(x, height, color=GREY, ls="--", label="prior" if prior.normalised else "prior (not to scale)")
    ax.set_xscale("log" if logarithmic else "linear")
    ax.set_ylim(0, 1.3 * np.nanmax(density))
    return finish(ax, plain(name), "density of the log" if logarithmic else "density")


def prediction_intervals(predictions: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each predicted failure's median and interval.

    Parameters
    ----------
    predictions : DataFrame
        From `predict_removed` or `predict_future`, of a posterior or of a fit.
    ax : Axes, optional
        Where to draw. By default a figure is made.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import censreg as cs
    >>> posterior = cs.Exponential([2.0, 3.0, 7.0]).bayes()
    >>> ax = cs.plots.prediction_intervals(posterior.predict_future(cs.schemes.TypeII(n=5, failures=3)))
    >>> ax.get_xlabel()
    'failure number'
    """
    if not {"rank", "median", "lower", "upper"} <= set(getattr(predictions, "columns", ())) or predictions.empty:
        raise DataError("There is nothing to draw: give the rows of predict_removed() or predict_future().")
    ax = axes(ax)
    keys = [name for name in ("group", "stage") if name in predictions]
    if not keys:
        _bars(ax, predictions, predictions["rank"].to_numpy(), np.zeros(len(predictions), int))
        ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        return finish(ax, "failure number", "predicted time", "upper left")

    withdrawal = predictions.groupby(keys, sort=False).ngroup().to_numpy()
    place = np.arange(len(predictions)) + withdrawal  # which leaves a gap between withdrawals
    _bars(ax, predictions, place, withdrawal)
    first_rows = np.flatnonzero(np.diff(withdrawal, prepend=-1))
    first_rows = first_rows[:: len(first_rows) // _MOST_TICKS + 1]
    ticks = [place[withdrawal == withdrawal[row]].mean() for row in first_rows]
    labels = [plain(", ".join(str(predictions[key].iloc[row]) for key in keys)) for row in first_rows]
    ax.set_xticks(ticks, labels)
    return finish(ax, f"units withdrawn, by {' and '.join(keys)}", "predicted time", "upper left")


def _bars(ax: Axes, predictions: pd.DataFrame, place: Array, withdrawal: Array) -> None:
    """Draw the intervals at `place`, in a colour that alternates between withdrawals."""
    lower, median, upper = (predictions[name].to_numpy() for name in ("lower", "median", "upper"))
    times = np.concatenate([lower, median, upper])
    bottom, top = times[np.isfinite(times)].min(), times[np.isfinite(times)].max()
    colours = [colour(number % 2) for number in withdrawal]
    ax.vlines(place, np.maximum(lower, bottom), np.minimum(upper, top), colors=colours, lw=2, alpha=0.6)
    ax.scatter(place, median, c=colours, s=18, zorder=3, label="median")
    if (open_ended := np.isinf(upper)).any():
        ax.scatter(place[open_ended], np.full(open_ended.sum(), top), marker="^", c=GREY, label="no upper limit")
    if bottom > 0 and top > 20 * bottom:
        ax.set_yscale("log")
