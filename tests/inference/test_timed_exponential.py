"""Exact limits of an exponential mean when the clock can end the test."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import censreg as cs
from censreg import schemes

FORMULA = "Progressive(time, removed, failed) ~ 1"
REMOVALS = [2, 0, 1, 0, 3]
PLANS = [
    schemes.TypeI(n=10, time_limit=0.5),
    schemes.HybridI(n=10, failures=5, time_limit=0.6),
    schemes.HybridII(n=10, failures=4, time_limit=0.5),
    schemes.ProgressiveHybridI(removals=REMOVALS, time_limit=0.7),
    schemes.ProgressiveHybridII(removals=REMOVALS, time_limit=0.9),
    schemes.GeneralizedProgressiveHybrid(removals=REMOVALS, min_failures=3, time_limit=0.5),
    schemes.UnifiedHybrid(n=12, min_failures=3, failures=6, min_time=0.4, time_limit=0.7),
]


def chance_of_larger_estimate(estimate, mean, units, limit):
    """Bartholomew's alternating sum for a Type-I test, in enough digits; no failure counts as larger."""
    with mp.workdps(40 + units):
        survives = mp.exp(-mp.mpf(limit) / mean)
        total = survives**units
        for failures in range(1, units + 1):
            for k in range(failures + 1):
                shift = mp.mpf(limit) * (units - failures + k)
                tail = mp.gammainc(failures, max(failures * mp.mpf(estimate) - shift, 0) / mean, regularized=True)
                ways = mp.binomial(units, failures) * mp.binomial(failures, k)
                total += (-1) ** k * ways * survives ** (units - failures + k) * tail
        return float(total)


@pytest.mark.parametrize("plan", [schemes.TypeI(n=10, time_limit=1000), None])
def test_one_failure_among_ten(plan):
    response = cs.Surv([450] + [1000] * 9, [1] + [0] * 9)
    limits = cs.Exponential(response, scheme=plan).fit().conf_int(0.1, "auto", side="lower")
    assert_allclose(limits.loc["scale"], [2919.5, np.inf], atol=0.05)


@pytest.mark.parametrize(("units", "limit"), [(6, 1.0), (15, 0.4), pytest.param(70, 1.5, marks=pytest.mark.slow)])
def test_the_limits_solve_the_published_sum(units, limit):
    plan = schemes.TypeI(n=units, time_limit=limit)
    fit = cs.Exponential.from_formula(FORMULA, plan.sample(cs.Exponential.dist(scale=1), rng=3), scheme=plan).fit()
    limits = fit.conf_int(method="exact").loc["scale"]
    chances = [chance_of_larger_estimate(fit.params["scale"], mean, units, limit) for mean in limits]
    assert_allclose(chances, [0.025, 0.975], atol=1e-8)


@pytest.mark.parametrize("plan", PLANS, ids=lambda plan: type(plan).__name__)
def test_at_each_limit_simulated_tests_pass_the_estimate_as_often_as_they_should(plan):
    tests = 20_000
    fit = cs.Exponential.from_formula(FORMULA, plan.sample(cs.Exponential.dist(scale=1), rng=4), scheme=plan).fit()
    for mean, level in zip(fit.conf_int(0.3, "exact").loc["scale"], (0.15, 0.85), strict=True):
        rows = plan.sample(cs.Exponential.dist(scale=mean), size=tests, rng=5)
        totals = rows.assign(exposure=rows.time * (rows.failed + rows.removed)).groupby("group").sum()
        larger = totals.exposure > fit.params["scale"] * totals.failed
        assert_allclose(larger.mean(), level, atol=4 * np.sqrt(0.15 * 0.85 / tests))


def test_a_known_weibull_shape_is_an_exponential_in_another_unit():
    times = np.array([0.3, 0.55, 0.8])
    weibull = cs.Weibull(times, scheme=schemes.TypeI(n=8, time_limit=0.9), fixed={"shape": 2}).fit()
    exponential = cs.Exponential(times**2, scheme=schemes.TypeI(n=8, time_limit=0.81)).fit()
    assert_allclose(weibull.conf_int(method="exact") ** 2, exponential.conf_int(method="exact"), rtol=1e-8)
    survival = weibull.get_prediction(which="survival", at=0.5).conf_int(method="exact")
    assert_allclose(survival, np.exp(-0.25 / exponential.conf_int(method="exact")), rtol=1e-8)
