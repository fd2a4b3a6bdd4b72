"""One panel for each parameter."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from censreg.arguments import one_of
from censreg.errors import DataError
from censreg.numerics import Array
from censreg.plots.style import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_COLUMNS = 3


def draw_panels(
    draw: Callable[[str, Axes], Axes], names: list[str], parameter: str | None, ax: Axes | Sequence[Axes] | None
) -> Axes | Array:
    """Draw the `parameter` asked for, or else all of `names`, each on its own axes."""
    chosen = names if parameter is None else [one_of("parameter", parameter, names)]
    panels = np.ravel(np.array([ax], dtype=object))
    if ax is None and len(chosen) > 1:
        panels = _new_panels(len(chosen))
    if len(panels) != len(chosen):
        raise DataError(f"Name one parameter to draw on a single Axes, or give an Axes for each of {names}.")
    drawn = [draw(name, axes(panel)) for name, panel in zip(chosen, panels, strict=True)]
    return drawn[0] if len(drawn) == 1 else np.array(drawn)


def _new_panels(count: int) -> Array:
    from matplotlib import pyplot

    columns = min(count, _MOST_COLUMNS)
    rows = -(-count // columns)
    _, grid = pyplot.subplots(rows, columns, figsize=(3.8 * columns, 3.2 * rows), layout="constrained")
    for spare in grid.ravel()[count:]:
        spare.remove()
    return grid.ravel()[:count]
