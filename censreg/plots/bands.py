"""The pointwise confidence band around a fitted curve."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from censreg.arguments import tail_levels
from censreg.numerics import Seed
from censreg.plots.style import BAND_ALPHA


@dataclass(frozen=True)
class Band:
    """The arguments of `conf_int` from which a band is computed."""

    alpha: float
    method: str
    rng: Seed

    @classmethod
    def asked_for(cls, alpha: float | None, method: str, rng: Seed) -> Band | None:
        """Read a plot's arguments, in which an `alpha` of None asks for no band."""
        if alpha is None:
            return None
        tail_levels(alpha)
        return cls(alpha, method, rng)

    def style(self, shade: str, labelled: bool) -> dict[str, Any]:
        """Return the keywords of `fill_between`."""
        method = "" if self.method == "auto" else f" ({self.method})"
        label = f"{100 * (1 - self.alpha):g}% pointwise band{method}" if labelled else None
        return {"color": shade, "alpha": BAND_ALPHA, "linewidth": 0, "label": label}
