"""A batch of univariate laws, with their equal-tailed and shortest intervals."""

from __future__ import annotations

import numpy as np
from scipy import interpolate, special

from censreg.arguments import one_of, tail_levels
from censreg.errors import DataError, Remedy
from censreg.numerics import Array, Values, find_root, quiet

INTERVALS = ("equal-tailed", "hpd")

#: The normal scores at which `Law.quantiles` solves exactly; it interpolates between them.
_TABULATED_SCORES = np.linspace(-5.5, 5.5, 89)
#: The shares of `alpha` left below an interval, among which the search for the shortest one starts.
_LOWER_SHARES = np.array([0.0, 1e-6, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1 - 1e-6, 1.0])


def check_interval(alpha: object, method: object, side: str) -> None:
    """Check the arguments of `Law.interval`."""
    tail_levels(alpha, side)
    if one_of("method", method, INTERVALS) == "hpd" and side != "two-sided":
        raise DataError(
            f"A one-sided bound is a quantile, so there is no shortest one. Leave out {Remedy(method='hpd')}."
        )


class Law:
    """A batch of univariate laws. Arguments and results have the shape (batch,)."""

    def quantile(self, probability: Values) -> Array:
        """Return the quantile; at 0 and 1, the ends of the support."""
        raise NotImplementedError

    @property
    def open_ends(self) -> tuple[Values, Values]:
        """Where a one-sided bound leaves its other limit: at the ends of the support, or of the range around it."""
        return self.quantile(0.0), self.quantile(1.0)

    def log_density(self, value: Array) -> Array:
        """Return the log density."""
        raise NotImplementedError

    def quantiles(self, probabilities: Array) -> Array:
        """Return many quantiles of a batch of one law, by interpolation on the probit scale."""
        exact = [self.quantile(level)[0] for level in special.ndtr(_TABULATED_SCORES)]
        scores = np.clip(special.ndtri(probabilities), _TABULATED_SCORES[0], _TABULATED_SCORES[-1])
        return interpolate.PchipInterpolator(_TABULATED_SCORES, exact)(scores)

    @quiet
    def interval(self, alpha: float, method: str, side: str = "two-sided") -> Array:
        """Return (batch, 2) limits that leave out `alpha`: on one side, in equal tails, or so as to be closest."""
        check_interval(alpha, method, side)
        below: Values = tail_levels(alpha, side)[0]
        if method == "hpd":
            below = self.probability_below_shortest(alpha)
        above = alpha - below
        lower = self.open_ends[0] if side == "upper" else self.quantile(below)
        upper = self.open_ends[1] if side == "lower" else self.quantile(1 - above)
        return np.column_stack(np.broadcast_arrays(lower, upper))

    def probability_below_shortest(self, alpha: float) -> Array:
        """Return the probability below the shortest interval that leaves out `alpha`.

        A scan picks the best valley of the width, of which a spike makes two. There the ends have equal density,
        unless the interval starts or stops at an end of the support.
        """

        def width(share: float) -> Array:
            upper = self.quantile(1 - alpha * (1 - share))
            return upper - self.quantile(alpha * share)

        def log_density_ratio(share: Array) -> Array:
            lower = self.quantile(alpha * share)
            upper = self.quantile(1 - alpha * (1 - share))
            return self.log_density(lower) - self.log_density(upper)

        widths = np.array([width(share) for share in _LOWER_SHARES])
        best = np.where(np.isnan(widths), np.inf, widths).argmin(axis=0)
        last = len(_LOWER_SHARES) - 1
        low = _LOWER_SHARES[np.clip(best - 1, 1, last - 1)]
        high = _LOWER_SHARES[np.clip(best + 1, 1, last - 1)]
        half = np.maximum((high - low) / 2, 1e-9)
        share = find_root(log_density_ratio, (low + high) / 2, half, reach=half, tolerance=1e-7)
        interior = np.isfinite(share) & (best > 0) & (best < last)
        return alpha * np.where(interior, share, _LOWER_SHARES[best])


@quiet
def probability_below_shortest(ordered: Array, alpha: float) -> Array:
    """Return the probability below the shortest interval of each row of sorted (batch, draws) values."""
    size = ordered.shape[1]
    left_out = max(int(alpha * size), 1)
    widths = ordered[:, size - left_out :] - ordered[:, :left_out]
    first = np.where(np.isnan(widths), np.inf, widths).argmin(axis=1)
    return np.minimum((first + 0.5) / size, alpha)
