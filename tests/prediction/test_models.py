"""Predictions from models with offsets, and with thresholds that are interior estimates."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import censreg as cs
from censreg import schemes
from tests.families.trial_families import ShiftedWeibull

FRAME = pd.DataFrame(
    {"t": [5.0, 8, 12, 20, 7, 15, 22, 30], "e": [1, 1, 1, 0, 1, 1, 1, 0], "size": [1.0, 2, 1, 4, 2, 1, 8, 2]}
)
COLUMNS = ["median", "mean", "lower", "upper"]


def with_offset():
    return cs.Exponential.from_formula("Surv(t, e) ~ offset(log(size))", FRAME)


@pytest.mark.slow
def test_an_offset_reaches_a_posterior_prediction():
    """Times over their sizes are a plain exponential sample, whose predictive law is Lomax's."""
    posterior = with_offset().bayes({"Intercept": cs.priors.Flat()}, rng=1)
    unit = stats.lomax(6, scale=(FRAME["t"] / FRAME["size"]).sum())
    future = posterior.predict_future(schemes.Complete(n=1), exog={"size": [10.0]}).iloc[0]
    assert_allclose(future[COLUMNS], 10 * np.array([unit.median(), unit.mean(), *unit.interval(0.95)]), rtol=0.05)
    waits = posterior.predict_removed()["median"] - [20, 30]
    assert_allclose(waits, np.array([4, 2]) * unit.median(), rtol=0.05)
    law = posterior.predictive(stage=8)
    assert pickle.loads(pickle.dumps(law)).cdf(40.0) == pytest.approx(unit.cdf(10 / 2), abs=0.02)


def test_an_offset_reaches_a_calibrated_prediction():
    fit, scale = with_offset().fit(), (FRAME["t"] / FRAME["size"]).sum() / 6
    assert_allclose(fit.predict_removed(reps=200)["mean"], [20 + 4 * scale, 30 + 2 * scale], rtol=1e-6)
    for plan in (schemes.TypeII(n=3, failures=2), schemes.UniformRemovals(n=3, failures=2)):
        small, large = (fit.predict_future(plan, exog={"size": [size]}, reps=200)[COLUMNS] for size in (1, 10))
        assert_allclose(large, 10 * small, rtol=1e-6)
    with pytest.raises(cs.DataError, match="exog="):
        fit.predict_future(schemes.Complete(n=1))


def test_a_calibrated_prediction_can_fall_below_an_interior_threshold():
    """In a location-scale family, Bayes under the invariant prior has exact coverage, so the two must be close."""
    lives = ShiftedWeibull.dist(shape=3, scale=3, location=1).ppf((np.arange(40) + 0.5) / 40)
    model, plan = ShiftedWeibull(lives, fixed={"shape": 3}), schemes.TypeII(n=200, failures=1)
    fit = model.fit()
    calibrated = fit.predict_future(plan, reps=1000).iloc[0]
    exact = model.bayes({"scale": cs.priors.Reciprocal(), "location": cs.priors.Flat()}).predict_future(plan).iloc[0]
    assert calibrated["lower"] < fit.params["location"]
    limits = ["lower", "median", "upper"]
    assert_allclose(calibrated[limits], exact[limits], atol=0.1)
