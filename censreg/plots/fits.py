"""The five plots of a fit, by name."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from censreg.arguments import one_of
from censreg.plots.curves import hazard, survival
from censreg.plots.events import timeline
from censreg.plots.paper import probability
from censreg.plots.profiles import profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from censreg.plots.conditions import Plotted

_PLOTS: dict[str, Callable[..., Axes]] = {
    "probability": probability,
    "survival": survival,
    "hazard": hazard,
    "profile": profile,
    "timeline": timeline,
}


def plot(results: Plotted, kind: str = "probability", *, ax: Axes | None = None, **options: object) -> Axes:
    """See `LifetimeResults.plot`."""
    return _PLOTS[one_of("kind", kind, _PLOTS)](results, ax=ax, **options)
