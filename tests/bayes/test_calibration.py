"""Simulation-based calibration: a truth drawn from the prior has a uniform rank in its posterior."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import censreg as cs
from censreg import schemes

pytestmark = pytest.mark.slow

PLAN = schemes.ProgressiveTypeII(removals=[0, 0, 3, 0, 3, 0, 0, 5])
FORMULA = "Progressive(time, removed, failed) ~ 1"
WEIBULL = {"shape": stats.gamma(6, scale=0.3), "scale": stats.lognorm(0.7)}


def assert_uniform(ranks):
    for name, column in pd.DataFrame(ranks).items():
        assert stats.kstest(column, "uniform").pvalue > 0.001, name


def assert_covers(hits, level):
    for name, column in pd.DataFrame(hits).items():
        assert abs(column.mean() - level) < 3.3 * np.sqrt(level * (1 - level) / len(column)), name


@pytest.mark.parametrize(
    ("model", "prior", "scheme", "engine"),
    [
        (cs.Exponential, {"scale": stats.invgamma(3)}, schemes.TypeI(n=6, time_limit=0.2), "closed"),
        (cs.Weibull, WEIBULL, schemes.HybridI(n=8, failures=5, time_limit=0.8), "quadrature"),
        (cs.LogNormal, WEIBULL, schemes.ProgressiveInterval(n=20, times=[0.5, 1, 2], removals=[2, 2]), "quadrature"),
        (cs.Pareto, {"alpha": stats.gamma(3), "sigma": stats.uniform(1, 2)}, PLAN, "quadrature"),
        (
            cs.GeneralizedPareto,
            {"theta": stats.invgamma(3.6, scale=3.28), "sigma": stats.uniform(0, 5)},
            schemes.FirstFailure(group_size=2, removals=[1, 0, 0]),
            "quadrature",
        ),
    ],
)
def test_deterministic_engines(model, prior, scheme, engine):
    rng, ranks, hits = np.random.default_rng(11), [], []
    for _ in range(400):
        truth = pd.Series({name: law.rvs(random_state=rng) for name, law in prior.items()})
        dist = model.dist(**truth)
        posterior = model.from_formula(FORMULA, scheme.sample(dist, rng=rng), scheme=scheme).bayes(prior)
        assert posterior.engine.startswith(engine)
        second = PLAN.sample(dist, rng=rng)["time"][1]
        ranks.append(
            {**(posterior.sample(400, rng) < truth).mean(), "future": posterior.predictive(2, scheme=PLAN).cdf(second)}
        )
        limits = posterior.conf_int(0.2)
        hits.append((limits["lower"] < truth) & (truth < limits["upper"]))
    assert_uniform(ranks)
    assert_covers(hits, 0.8)


def test_power_gamma():
    rng, (a, b, g, h), ranks = np.random.default_rng(12), (3.0, 0.5, 4.0, 3.0), []
    for _ in range(1000):
        alpha = rng.gamma(a) / np.log(g / h**b)
        truth = pd.Series({"alpha": alpha, "sigma": h * np.exp(-rng.exponential() / (alpha * b))})
        model = cs.Pareto.from_formula(FORMULA, PLAN.sample(cs.Pareto.dist(**truth), rng=rng))
        ranks.append((model.bayes(cs.priors.PowerGamma(a, b, g, h)).sample(1000, rng) < truth).mean())
    assert_uniform(ranks)


def test_sampler():
    rng, ranks = np.random.default_rng(13), []
    prior, x = {"shape": WEIBULL["shape"], "Intercept": stats.norm(), "x": stats.norm(0, 0.5)}, np.linspace(-1, 2, 12)
    for _ in range(120):
        truth = pd.Series({name: law.rvs(random_state=rng) for name, law in prior.items()})
        life = np.exp(truth["Intercept"] + truth["x"] * x) * rng.weibull(truth["shape"], len(x))
        frame = pd.DataFrame({"t": np.minimum(life, 2), "e": life < 2, "x": x})
        posterior = cs.Weibull.from_formula("Surv(t, e) ~ x", frame).bayes(prior, draws=8000, rng=rng)
        ranks.append((posterior.sample(2000, rng) < truth).mean())
    assert_uniform(ranks)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (cs.Weibull, {"shape": 1.5, "scale": 9}),
        (cs.Pareto, {"alpha": 3, "sigma": 2}),
        (cs.GeneralizedExponential, {"shape": 2, "scale": 3}),
    ],
)
@pytest.mark.parametrize("route", ["fit", "bayes"])
def test_prediction_intervals_cover_at_a_fixed_truth(model, truth, route):
    rng, dist, hits = np.random.default_rng(14), model.dist(**truth), []
    plan, future = schemes.ProgressiveTypeII(removals=[0, 0, 2, 0, 0, 0, 0, 2]), schemes.TypeII(n=5, failures=2)
    for _ in range(300):
        frame = plan.sample(dist, rng=rng)
        result = getattr(model.from_formula(FORMULA, frame), route)()
        options = {"reps": 300, "rng": rng} if route == "fit" else {}
        spent = dist.cumulative_hazard(frame["time"][[2, 7]].to_numpy())[:, None]
        unseen = np.sort(dist.time_at(spent + rng.standard_exponential((2, 2))), axis=1).ravel()
        actual = np.append(unseen, future.sample(dist, rng=rng)["time"])
        table = pd.concat([result.predict_removed(0.1, **options), result.predict_future(future, 0.1, **options)])
        hits.append((table["lower"].to_numpy() < actual) & (actual < table["upper"].to_numpy()))
    assert_covers(hits, 0.9)
