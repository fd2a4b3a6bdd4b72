"""Each family's distribution, written again from its definition with mpmath, and as scipy has it."""

import math
from functools import cache

import mpmath as mp
from scipy import stats


def _power_complement(x, power):
    """1 - (1 - x)^power, also for an x below the working precision."""
    return -mp.expm1(power * mp.log1p(-x))


@cache
def _generalized_gamma(t, mu, sigma, q):
    w = (mp.log(t) - mu) / sigma
    if q == 0:
        return mp.ncdf(-w)
    x = mp.exp(q * w) / q**2
    return mp.gammainc(q**-2, *((x, mp.inf) if q > 0 else (0, x)), regularized=True)


SURVIVAL = {
    "Exponential": lambda t, scale: mp.exp(-t / scale),
    "Weibull": lambda t, shape, scale: mp.exp(-((t / scale) ** shape)),
    "Rayleigh": lambda t, scale: mp.exp(-((t / scale) ** 2) / 2),
    "InverseWeibull": lambda t, shape, scale: -mp.expm1(-((scale / t) ** shape)),
    "LogNormal": lambda t, shape, scale: mp.ncdf(-mp.log(t / scale) / shape),
    "Normal": lambda t, mu, sigma: mp.ncdf((mu - t) / sigma),
    "LogLogistic": lambda t, shape, scale: 1 / (1 + (t / scale) ** shape),
    "Gamma": cache(lambda t, shape, scale: mp.gammainc(shape, t / scale, regularized=True)),
    "Gompertz": lambda t, shape, scale: mp.exp(-shape * mp.expm1(t / scale)),
    "BurrXII": lambda t, c, d, scale: (1 + (t / scale) ** c) ** -d,
    "Pareto": lambda t, alpha, sigma: (sigma / t) ** alpha,
    "TwoParameterExponential": lambda t, scale, location: mp.exp(-(t - location) / scale),
    "GeneralizedPareto": lambda t, theta, sigma: (1 - t / sigma) ** (1 / theta),
    "Lomax": lambda t, shape, scale: (1 + t / scale) ** -shape,
    "ExponentiatedPareto": lambda t, alpha, theta: _power_complement((1 + t) ** -alpha, theta),
    "GeneralizedExponential": lambda t, shape, scale: _power_complement(mp.exp(-t / scale), shape),
    "GeneralizedInvertedExponential": lambda t, shape, scale: (-mp.expm1(-scale / t)) ** shape,
    "GeneralizedGamma": _generalized_gamma,
    "ExponentiatedWeibull": lambda t, shape, scale, power: _power_complement(mp.exp(-((t / scale) ** shape)), power),
    "SmallestExtremeValue": lambda t, mu, sigma: mp.exp(-mp.exp((t - mu) / sigma)),
    "Logistic": lambda t, mu, sigma: 1 / (1 + mp.exp((t - mu) / sigma)),
}

#: The translations of docs/families.md.
SCIPY = {
    "Exponential": lambda scale: stats.expon(scale=scale),
    "Weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "Rayleigh": lambda scale: stats.rayleigh(scale=scale),
    "InverseWeibull": lambda shape, scale: stats.invweibull(shape, scale=scale),
    "LogNormal": lambda shape, scale: stats.lognorm(shape, scale=scale),
    "Normal": lambda mu, sigma: stats.norm(mu, sigma),
    "LogLogistic": lambda shape, scale: stats.fisk(shape, scale=scale),
    "Gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "Gompertz": lambda shape, scale: stats.gompertz(shape, scale=scale),
    "BurrXII": lambda c, d, scale: stats.burr12(c, d, scale=scale),
    "Pareto": lambda alpha, sigma: stats.pareto(alpha, scale=sigma),
    "TwoParameterExponential": lambda scale, location: stats.expon(location, scale),
    "GeneralizedPareto": lambda theta, sigma: stats.genpareto(-theta, scale=theta * sigma),
    "Lomax": lambda shape, scale: stats.lomax(shape, scale=scale),
    "GeneralizedExponential": lambda shape, scale: stats.exponweib(shape, 1, scale=scale),
    "GeneralizedGamma": lambda mu, sigma, q: stats.gengamma(
        q**-2, q / sigma, scale=math.exp(mu) * (q**2) ** (sigma / q)
    ),
    "ExponentiatedWeibull": lambda shape, scale, power: stats.exponweib(power, shape, scale=scale),
    "SmallestExtremeValue": lambda mu, sigma: stats.gumbel_l(mu, sigma),
    "Logistic": lambda mu, sigma: stats.logistic(mu, sigma),
}

#: An ordinary member of each family, with a finite mean.
TYPICAL = {
    "Exponential": {"scale": 3.0},
    "Weibull": {"shape": 1.7, "scale": 3.0},
    "Rayleigh": {"scale": 2.0},
    "InverseWeibull": {"shape": 2.2, "scale": 2.0},
    "LogNormal": {"shape": 0.7, "scale": 2.5},
    "Normal": {"mu": 5.0, "sigma": 1.1},
    "LogLogistic": {"shape": 2.5, "scale": 2.5},
    "Gamma": {"shape": 2.3, "scale": 1.2},
    "Gompertz": {"shape": 0.15, "scale": 1.5},
    "BurrXII": {"c": 3.0, "d": 0.8, "scale": 2.0},
    "Pareto": {"alpha": 2.5, "sigma": 1.5},
    "TwoParameterExponential": {"scale": 2.0, "location": 1.0},
    "GeneralizedPareto": {"theta": 0.4, "sigma": 9.0},
    "Lomax": {"shape": 1.3, "scale": 3.0},
    "ExponentiatedPareto": {"alpha": 1.8, "theta": 4.0},
    "GeneralizedExponential": {"shape": 2.4, "scale": 1.6},
    "GeneralizedInvertedExponential": {"shape": 2.1, "scale": 3.0},
    "GeneralizedGamma": {"mu": 1.0, "sigma": 0.6, "q": 0.5},
    "ExponentiatedWeibull": {"shape": 1.4, "scale": 2.5, "power": 1.6},
    "SmallestExtremeValue": {"mu": 9.0, "sigma": 0.7},
    "Logistic": {"mu": 8.0, "sigma": 0.6},
}
