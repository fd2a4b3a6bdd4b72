"""What every plot shares: axes, colours, and labels that stay text."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from censreg.errors import DataError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness; brown replaces their yellow.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31")
GREY = "#7F7F7F"
BAND_ALPHA = 0.18


def axes(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure if it is None."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    from matplotlib.axes import Axes

    if not isinstance(ax, Axes):
        raise DataError(f"ax must be one matplotlib Axes, as in `fig, ax = plt.subplots()`; got {type(ax).__name__}.")
    return ax


def colour(number: int) -> str:
    """Return the colour of the series with this number; the palette repeats."""
    return PALETTE[number % len(PALETTE)]


def plain(label: Any) -> str:
    """Return a user's label in a form that matplotlib shows as it is written, never as mathtext."""
    text = str(label).replace("$", r"\$")
    # A legend skips labels that start with an underscore; the zero-width space in front prevents that.
    return "\u200b" + text if text.startswith("_") else text
