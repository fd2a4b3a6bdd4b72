"""A slow second opinion on a fit: the textbook likelihood, searched without derivatives."""

import numpy as np
from scipy import optimize

import censreg as cs
from censreg.families.links import LOG
from censreg.families.support import Endpoint
from censreg.numerics import quiet


class EndingAbruptly:
    """F = (t / end)^a, the limit of a generalized gamma as q grows and of an exponentiated Weibull as power falls."""

    parameters, in_time_units, support = ("a", "end"), ("end",), cs.Weibull.family.support

    def link_of(self, name):
        return LOG

    def cumulative_hazard(self, t, a, end):
        return -np.log1p(-(np.clip(t / end, 0, 1) ** a))

    def logpdf(self, t, a, end):
        return np.where(t <= end, np.log(a / t) + a * np.log(t / end), -np.inf)


#: These families reach that limit by a scan of the profile, and so do not list it.
ABRUPT_LIMITS = {"GeneralizedGamma": (EndingAbruptly(),), "ExponentiatedWeibull": (EndingAbruptly(),)}


class Oracle:
    """The likelihood of units that failed in (lower, upper], exactly if those are equal, having joined at `entry`."""

    def __init__(self, model, lower, upper, count, entry=None):
        self.family, self.lower, self.upper, self.count, self.entry = model.family, lower, upper, count, entry
        self.logged = np.array([self.family.link_of(name) is LOG for name in self.family.parameters])

    @quiet
    def loglike(self, params):
        def log_survival(t):
            return -self.family.cumulative_hazard(t, *params)

        before = log_survival(self.lower)
        drop, width = log_survival(self.upper) - before, self.upper - self.lower
        by_midpoint = self.family.logpdf(self.upper - width / 2, *params) + np.log(width)
        between = np.where(drop > 1e-7 * before, by_midpoint, before + np.log(-np.expm1(drop)))
        terms = np.where(self.lower == self.upper, self.family.logpdf(self.upper, *params), between)
        total = self.count @ (terms if self.entry is None else terms - log_survival(self.entry))
        return total if np.isfinite(total) else -np.inf

    @quiet
    def moved(self, params, step):
        """Change positive parameters by a factor, and a location by a multiple of the other parameter."""
        return np.where(self.logged, params * np.exp(step), params + step * params[self.logged][0])

    @quiet
    def search(self, params, size=0.5, evaluations=400):
        """Return the best parameters that Nelder and Mead's search finds from `params`, and their value."""
        simplex = np.vstack([np.zeros(len(params)), -size * np.eye(len(params))])
        found = optimize.minimize(
            lambda step: -max(self.loglike(self.moved(params, step)), -1e300),
            simplex[0],
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-9, "maxfev": evaluations},
        )
        return self.moved(params, found.x), -found.fun

    @quiet
    def is_clear_peak(self, params, step=1e-3):
        """Whether the slope vanishes at `params`, and the likelihood bends down in every direction."""
        axes = step * np.eye(len(params))

        def slope(at):
            return np.array(
                [self.loglike(self.moved(params, at + x)) - self.loglike(self.moved(params, at - x)) for x in axes]
            )

        gradient = slope(0 * axes[0]) / (2 * step)
        information = np.array([slope(-x) - slope(x) for x in axes]) / (4 * step**2)
        if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] < 2e-3:
            return False
        return np.abs(np.linalg.solve(information, gradient)).max() < 1e-3

    @quiet
    def rough_starts(self):
        times = np.concatenate([self.lower, self.upper])
        times = times[np.isfinite(times) & (times > 0)]
        support = self.family.support
        bounds = {support.edge: 1.5 * times.max() if isinstance(support, Endpoint) else 0.9 * times.min()}
        for shape, scale in ((1.0, times.mean()), (5.0, times.max()), (0.3, np.exp(np.log(times).mean()))):
            values = [scale if name in self.family.in_time_units else shape for name in self.family.parameters]
            yield np.array([bounds.get(name, x) for name, x in zip(self.family.parameters, values, strict=True)])

    def verdict(self, fit):
        """Say what is wrong with `fit`, which is None for "there is no maximum"; None if nothing is."""
        found = [self.search(start) for start in self.rough_starts() if self.loglike(start) > -np.inf]
        if isinstance(self.family.support, Endpoint):  # only an interior peak counts
            found = [(params, value) for params, value in found if self.is_clear_peak(params)]
        if fit is None:
            params, value = max(found, key=lambda pair: pair[1], default=(None, None))
            if params is not None and self.is_clear_peak(params) and not self._edge_beats(value):
                return f"there is a maximum at {params}, of {value}"
            return None
        params, noise = fit.params.to_numpy(), 1e-6 + 1e-9 * abs(fit.llf)
        if not abs(self.loglike(params) - fit.llf) < noise:
            return f"llf is {fit.llf}, not {self.loglike(params)}, at {params}"
        if not (np.isfinite(fit.bse) & (fit.bse > 0)).all():
            return f"standard errors {fit.bse.to_numpy()}"
        better, value = max([self.search(params, 1e-3, 100), *found], key=lambda pair: pair[1])
        return f"{better} gives {value}, above {fit.llf} at {params}" if value > fit.llf + noise else None

    def _edge_beats(self, value):
        for limit in (*self.family.limits, *ABRUPT_LIMITS.get(self.family.name, ())):
            edge = Oracle(type("Limit", (), {"family": limit}), self.lower, self.upper, self.count, self.entry)
            if any(edge.search(start)[1] > value - 1e-6 for start in edge.rough_starts()):
                return True
        return False
