import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import censreg as cs
from censreg import schemes
from tests.bayes import papers

EXPOSURE = 72.69  # total time on test of the fluid sample


def exact_survival(rates, wait):
    """The alternating sum for an exponential life with 8 failures, in enough digits to be right."""
    with mpmath.workdps(400):
        rates, total = [mpmath.mpf(int(x)) for x in rates], 0
        for i, rate in enumerate(rates):
            weight = mpmath.fprod(other / (other - rate) for j, other in enumerate(rates) if j != i)
            total += weight * (1 + rate * mpmath.mpf(float(wait)) / mpmath.mpf(EXPOSURE)) ** -8
        return float(total)


@pytest.fixture(scope="module")
def exponential():
    return papers.fluid(cs.Exponential).bayes()


@pytest.mark.parametrize(
    ("scheme", "rank", "rates"),
    [
        (schemes.Complete(n=500), 250, np.arange(500, 250, -1)),
        (schemes.ProgressiveTypeII(removals=[1] * 250), 250, np.arange(500, 0, -2)),
        (schemes.ProgressiveTypeII(removals=[100, *[0] * 399]), 250, [500, *range(399, 150, -1)]),
        (schemes.FirstFailure(group_size=3, removals=[2, 0, 1]), 3, [18, 9, 6]),
        (schemes.ProgressiveHybridII(removals=[2, 3], time_limit=1), 4, [7, 4, 3, 2]),
    ],
)
@pytest.mark.slow
def test_future_failures_at_large_ranks(exponential, scheme, rank, rates):
    law = exponential.predictive(rank, scheme=scheme)
    for level in (0.025, 0.975):
        assert exact_survival(rates, law.ppf(level)) == pytest.approx(1 - level, abs=1e-6)
    median = law.ppf(0.5)
    slope = (exact_survival(rates, median * 0.9999) - exact_survival(rates, median * 1.0001)) / (2e-4 * median)
    assert law.pdf(median) == pytest.approx(slope, rel=1e-4)
    assert law.sf([-1, median]).tolist() == pytest.approx([1, 0.5])


@pytest.mark.slow
def test_table_of_five_hundred(exponential):
    table = exponential.predict_future(schemes.TypeII(n=500, failures=260))
    rates = np.arange(500, 240, -1)
    assert (np.diff(table[["median", "lower", "upper"]], axis=0) > 0).all()
    assert exact_survival(rates[:250], table["upper"][249]) == pytest.approx(0.025, abs=1e-6)
    assert_allclose(table["mean"], np.cumsum(1 / rates) * EXPOSURE / 7, rtol=1e-6)


def test_withdrawn_units(exponential):
    table = exponential.predict_removed(0.1)
    assert table[["stage", "rank"]].values.tolist() == [
        [s, r + 1] for s, n in ((3, 3), (5, 3), (8, 5)) for r in range(n)
    ]
    row = table.iloc[-2]
    assert exact_survival([5, 4, 3, 2], row["lower"] - 7.35) == pytest.approx(0.95, abs=1e-6)
    assert row["mean"] == pytest.approx(7.35 + (1 / 5 + 1 / 4 + 1 / 3 + 1 / 2) * EXPOSURE / 7, rel=1e-7)
    restricted = exponential.predict_removed(horizon=5.0)["mean"]
    assert restricted.iloc[1] == pytest.approx(
        0.96 + integrate.quad(lambda x: exact_survival([3, 2], x), 0, 4.04)[0], rel=1e-7
    )
    assert (restricted.iloc[-5:] == 5).all()


@pytest.mark.slow
def test_first_failure_groups_and_hybrid_limits_are_predicted():
    table = papers.gpd("B").bayes(papers.GPD_PRIOR).predict_removed()
    assert table.groupby("stage").size().tolist() == [5 * (r + 1) - 1 for r in (1, 0, 0, 5, 0, 0, 1, 4, 2, 1)]
    assert (table["lower"] > np.take(papers.GPD_TIMES["B"], table["stage"] - 1)).all()
    assert (table["upper"] < 5).all()
    assert np.isfinite(table["mean"]).all()
    assert len(papers.pareto(6.5).bayes().predict_removed().query("stage == 9")) == 13
    assert cs.Weibull([1.0, 2, 4]).bayes().predict_removed().empty


def test_restricted_mean_of_a_pareto():
    exposure, posterior = 15 / 4.426744, papers.pareto(10).bayes()
    tail = integrate.quad(lambda y: np.exp(y) * (1 + y / exposure) ** -14, 0, np.log(1000 / 6.0034))[0]
    assert posterior.predict_removed(horizon=1000)["mean"][0] == pytest.approx(6.0034 * (1 + tail), rel=1e-6)


def test_mean_with_a_known_power_tail():
    posterior = papers.pareto(10).bayes({"alpha": stats.uniform(1.1, 1e-7), "sigma": stats.uniform(5, 1e-7)})
    assert posterior.predict_future(schemes.Complete(n=1))["mean"][0] == pytest.approx(5 * 1.1 / 0.1, rel=1e-4)


@pytest.mark.slow
def test_normal_prediction_is_students():
    sample = np.array([3.0, -1, 4, 1, 5, 9])
    model, student = cs.Normal(sample), stats.t(5, 3.5, sample.std(ddof=1) * np.sqrt(7 / 6))
    posterior = model.bayes({"mu": cs.priors.Flat(), "sigma": cs.priors.Reciprocal()})
    row = posterior.predict_future(schemes.Complete(n=1)).iloc[0]
    assert_allclose(row[["median", "mean", "lower", "upper"]], [3.5, 3.5, *student.interval(0.95)], rtol=1e-6)
    restricted = posterior.predict_future(schemes.Complete(n=1), horizon=5.0)["mean"][0]
    assert restricted == pytest.approx(student.expect(lambda x: min(x, 5.0)), rel=1e-5)
    calibrated = model.fit().predict_future(schemes.Complete(n=1), reps=40_000).iloc[0]
    assert_allclose(calibrated[["lower", "upper"]], student.interval(0.95), atol=0.25)


@pytest.mark.parametrize(
    "scheme",
    [
        schemes.BinomialRemovals(n=12, failures=5, p=0.4),
        schemes.AdaptiveProgressiveII(removals=[2, 2, 2, 1], time_limit=2.0),
        schemes.ProgressiveTypeI(n=8, times=[3.0, 1e9], removals=[2]),
    ],
)
def test_simulated_plans(exponential, scheme):
    scales = exponential.sample(20_000, rng=1)[["scale"]].to_numpy()
    tests = scheme.sample(stats.expon(scale=scales), size=20_000, rng=2).query("failed > 0")
    third = tests.groupby("group")["time"].nth(2)
    row = exponential.predict_future(scheme, 0.2).iloc[2]
    assert [(third < row[x]).mean() for x in ("lower", "median", "upper")] == pytest.approx([0.1, 0.5, 0.9], abs=0.015)
    assert row["mean"] == pytest.approx(third.mean(), rel=0.03)
    assert papers.pareto(10).bayes().predict_future(scheme)["mean"].eq(np.inf).all()


def test_ml_predictions_match_the_exact_exponential_ones(exponential):
    fit, columns = papers.fluid(cs.Exponential).fit(), ["median", "lower", "upper"]
    assert_allclose(fit.predict_removed(reps=20_000)[columns], exponential.predict_removed()[columns], rtol=0.015)
    future, pareto = schemes.TypeII(n=10, failures=3), papers.pareto(10)
    assert_allclose(
        pareto.fit().predict_future(future)[columns], pareto.bayes().predict_future(future)[columns], rtol=2e-3
    )


def test_groups_and_covariates():
    model = cs.Weibull.from_formula(
        "Progressive(time, removed) ~ voltage", cs.datasets.load("capacitors"), groups="group"
    )
    table = model.fit().predict_removed(reps=200)
    assert table.groupby("group").size().tolist() == [4] * 8
    assert (table["stage"] == 4).all()
    assert table.query("group == 1")["median"].min() > table.query("group == 8")["median"].max()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.predict_future(schemes.TypeII(n=5)), "needs failures"),
        (lambda p: p.predict_future(10), "censreg.schemes"),
        (lambda p: p.predict_future(schemes.Complete(n=10**9)), "limit"),
        (lambda p: p.predict_removed(method="shortest"), "hpd"),
        (lambda p: p.predict_removed(alpha=95), "alpha"),
        (lambda p: p.predictive(4, stage=3), "No single prediction"),
        (lambda p: p.predictive(), "either stage"),
    ],
)
def test_bad_requests(exponential, call, message):
    with pytest.raises(cs.DataError, match=message):
        call(exponential)


def test_a_billion_survivors_are_refused_as_a_table_but_not_singly():
    posterior = cs.Exponential(cs.Progressive([1.0, 2], [0, 1e9])).bayes()
    with pytest.raises(cs.DataError, match="predictive"):
        posterior.predict_removed()
    assert posterior.predictive(1, stage=2).sf(4.0) == pytest.approx(0.25, rel=1e-6)
