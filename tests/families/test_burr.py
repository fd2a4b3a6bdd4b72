"""Burr XII likelihoods that rise towards both limits, and are highest in between."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import censreg as cs

TIMES = np.array([49, 124, 126, 183, 188, 457, 529, 700.0])
REMOVED = np.array([5, 0, 4, 0, 0, 1, 2, 2])


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_peak_that_both_limits_hide(unit):
    fit = cs.BurrXII(cs.Progressive(TIMES * unit, REMOVED)).fit()
    assert_allclose(fit.params / [1, 1, unit], [2.3477, 0.25955, 149.53], rtol=5e-5)
    assert fit.llf + 8 * np.log(unit) == pytest.approx(-60.53514, abs=1e-5)


@pytest.mark.slow
def test_samples_like_it_are_refused_only_if_a_limit_is_higher():
    rng, fitted = np.random.default_rng(0), 0
    for _ in range(40):
        times = np.sort(TIMES * np.exp(0.1 * rng.normal(size=8)))
        response = cs.Progressive(times, REMOVED)

        def loss(logs, times=times):
            c, d, scale = np.exp(logs)
            law = {"c": c, "d": d, "scale": scale}
            return -(stats.burr12.logpdf(times, **law) + REMOVED * stats.burr12.logsf(times, **law)).sum()

        peak = -optimize.minimize(loss, np.log([2.3, 0.26, 150]), bounds=[(0, 2), (-4, 1), (4, 7)]).fun
        if peak > max(model(response).fit().llf for model in (cs.Weibull, cs.Pareto)) + 1e-5:
            assert cs.BurrXII(response).fit().llf > peak - 1e-7
            fitted += 1
    assert fitted >= 10
