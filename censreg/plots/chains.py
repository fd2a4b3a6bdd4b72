"""Trace and autocorrelation plots of a sampled posterior."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from censreg.arguments import whole_number
from censreg.bayes.engines.sampler import MCMC, Sampler
from censreg.bayes.joint import JointPosterior
from censreg.errors import DataError
from censreg.families.links import LOG
from censreg.model.bayesian.posterior import Posterior, joint_of
from censreg.numerics import Array, quiet
from censreg.plots.panels import draw_panels
from censreg.plots.style import BAND_ALPHA, GREY, colour, finish, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WALKERS_DRAWN = 4


def _sampler_of(joint: JointPosterior) -> Sampler:
    if not isinstance(joint.engine, Sampler):
        raise DataError(
            f"This posterior was computed by {joint.engine.name}, not by MCMC or other sampling, so there is no chain "
            "to check. Its accuracy is in `diagnostics`, plot() draws it, and sample() gives independent draws."
        )
    return joint.engine


def traces(posterior: Posterior, parameter: str | None, ax: Axes | Sequence[Axes] | None) -> Axes | Array:
    """See `Posterior.plot_trace`."""
    sampler = _sampler_of(joint_of(posterior))
    names, links = sampler.parametrisation.names, sampler.parametrisation.links
    ess, r_hat = sampler.diagnostics
    step = "step after burn-in" if sampler.name == MCMC else "resampled draw"

    @quiet
    def draw(name: str, ax: Axes) -> Axes:
        place = names.index(name)
        values = links[place].inverse(sampler.chain.coefficients[..., place])
        steps, walkers = values.shape
        for walker in range(_WALKERS_DRAWN):
            ax.plot(values[:, walker], color=colour(walker), lw=0.6, alpha=0.8)
        lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975])
        ax.axhline(median, color="black", lw=1)
        ax.axhspan(lower, upper, color=GREY, alpha=BAND_ALPHA, lw=0)
        if links[place] is LOG and upper > 10 * lower:
            ax.set_yscale("log")
        ax.set_xlim(0, steps - 1)
        ax.set_title(f"ESS {ess[place]:,.0f}, R-hat {r_hat[place]:.3f}; median and 95%", fontsize="small")
        return finish(ax, f"{step} ({_WALKERS_DRAWN} of {walkers} chains)", plain(name))

    return draw_panels(draw, names, parameter, ax)


def autocorrelations(
    posterior: Posterior, parameter: str | None, lags: int, ax: Axes | Sequence[Axes] | None
) -> Axes | Array:
    """See `Posterior.plot_autocorrelation`."""
    sampler = _sampler_of(joint_of(posterior))
    names = sampler.parametrisation.names
    shown = np.arange(min(whole_number("lags", lags), len(sampler.walks) // 2) + 1)

    def draw(name: str, ax: Axes) -> Axes:
        ax.vlines(shown, 0, _autocorrelation(sampler.chain.coefficients[..., names.index(name)], shown), colour(0))
        ax.axhline(0, color=GREY, lw=0.8)
        return finish(ax, "lag, in steps", f"autocorrelation of {plain(name)}")

    return draw_panels(draw, names, parameter, ax)


def _autocorrelation(walks: Array, lags: Array) -> Array:
    """Pool (steps, walkers) draws about their common mean, so that a walker that is stuck shows as correlation."""
    deviations = walks - walks.mean()
    products = np.array([(deviations[lag:] * deviations[: len(walks) - lag]).mean() for lag in lags])
    return products / products[0]
