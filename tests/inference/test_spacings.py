"""The product of spacings, against its definition maximised by a general optimiser."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import censreg as cs
from censreg import schemes

FORMULA = "Progressive(time, removed, failed) ~ 1"
REMOVALS = [2, 0, 0, 3, 0, 0, 1, 0, 0, 4]
TRUTH = cs.Weibull.dist(shape=1.5, scale=10)


def log_spacings(law, frame):
    failures = np.sort(np.repeat(frame["time"].to_numpy(), frame["failed"].to_numpy(dtype=int)))
    spacings = np.diff([0, *law.cdf(failures), 1])
    tied = np.append(np.diff(failures, prepend=-np.inf) == 0, False)
    spacings[tied] = law.pdf(failures[tied[:-1]])
    return np.log(spacings).sum() + frame["removed"] @ law.logsf(frame["time"])


def maximum(function, start):
    with np.errstate(all="ignore"):
        return optimize.minimize(
            lambda x: -function(x), start, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12}
        ).x


def test_the_fluid_sample():
    fit = cs.Weibull.from_formula(
        "Progressive(time, removed) ~ 1", cs.datasets.load("fluid_progressive")
    ).fit_spacings()
    assert fit.params.tolist() == pytest.approx([0.759422, 11.7290], rel=5e-6)
    assert fit.predict(which="B10").item() == pytest.approx(11.7290 * (-np.log(0.9)) ** (1 / 0.759422), rel=1e-5)
    assert "product of spacings" in str(fit.summary())


@pytest.mark.parametrize(
    "plan",
    [
        schemes.Complete(n=12),
        schemes.TypeI(n=20, time_limit=8),
        schemes.HybridII(n=20, failures=8, time_limit=9),
        schemes.FirstFailure(group_size=3, removals=REMOVALS),
        schemes.ProgressiveHybridI(removals=REMOVALS, time_limit=7),
        schemes.AdaptiveProgressiveII(removals=REMOVALS, time_limit=4),
        schemes.BinomialRemovals(n=20, failures=10, p=0.3),
    ],
    ids=lambda plan: type(plan).__name__,
)
def test_every_plan_maximises_the_definition(plan):
    frame = plan.sample(TRUTH, rng=2)
    fit = cs.Weibull.from_formula(FORMULA, frame, scheme=plan).fit_spacings()
    size = getattr(plan, "group_size", 1)
    units = frame.assign(removed=size * (frame["removed"] + frame["failed"]) - frame["failed"])
    expected = maximum(lambda x: log_spacings(stats.weibull_min(x[0], scale=x[1]), units), [1.5, 10])
    assert fit.params[:2].tolist() == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "law", "start"),
    [
        (cs.Gamma, lambda x: stats.gamma(x[0], scale=x[1]), [2, 2]),
        (cs.Normal, lambda x: stats.norm(*x), [4, 2]),
        (cs.Pareto, lambda x: stats.pareto(x[0], scale=x[1]), [1, 1]),
        (cs.GeneralizedPareto, lambda x: stats.beta(1, 1 / x[0], scale=x[1]), [1, 9]),
    ],
)
def test_ties_and_ends_of_the_support(model, law, start):
    frame = pd.DataFrame(
        {"time": [1.5, 2, 3, 3, 4, 5, 6, 6.5], "failed": [1, 3, 1, 1, 0, 1, 1, 1], "removed": [0, 0, 0, 0, 1, 0, 0, 0]}
    )
    fit = model.from_formula(FORMULA, frame).fit_spacings()
    expected = maximum(lambda x: np.nan_to_num(log_spacings(law(x), frame), nan=-1e9), start)
    assert fit.params.tolist() == pytest.approx(expected, rel=1e-5)


def test_a_thresholds_interval_stops_at_the_first_failure():
    assert cs.Pareto([1.5, 2, 3, 4, 6]).fit_spacings().conf_int(method="log").loc["sigma", 1] == 1.5


def test_standard_errors_come_from_the_curvature():
    frame = schemes.ProgressiveTypeII(removals=REMOVALS).sample(TRUTH, rng=1)
    fit = cs.Exponential.from_formula(FORMULA, frame).fit_spacings()
    scale, error = fit.params.item(), fit.bse.item()
    below, at, above = (log_spacings(stats.expon(scale=scale + step), frame) for step in (-0.01, 0, 0.01))
    assert error == pytest.approx(((2 * at - below - above) / 0.01**2) ** -0.5, rel=1e-4)
    assert fit.conf_int(method="wald").iloc[0].tolist() == pytest.approx(stats.norm(scale, error).interval(0.95))
    for limit in fit.conf_int(method="profile").iloc[0]:
        assert 2 * (at - log_spacings(stats.expon(scale=limit), frame)) == pytest.approx(stats.chi2(1).ppf(0.95))


@pytest.mark.slow
def test_each_level_of_a_covariate_has_its_own_spacings():
    plan = schemes.TypeII(n=10, failures=7)
    parts = [plan.sample(cs.Weibull.dist(shape=2, scale=scale), rng=scale) for scale in (3, 5, 9)]
    frame = pd.concat([part.assign(x=0.1 * x) for x, part in enumerate(parts)])
    fit = cs.Weibull.from_formula("Progressive(time, removed) ~ x", frame.sample(frac=1, random_state=1)).fit_spacings()

    def total(b):
        return sum(
            log_spacings(stats.weibull_min(b[0], scale=np.exp(b[1] + 0.1 * x * b[2])), part)
            for x, part in enumerate(parts)
        )

    assert fit.params.tolist() == pytest.approx(maximum(total, [2, 1, 5]), rel=1e-5)
    assert np.isfinite(fit.conf_int(method="bootstrap", reps=50, rng=1).to_numpy()).all()


def test_a_common_late_entry_shifts_an_exponential():
    times = np.array([1.0, 2.5, 4.0, 9.0])
    late = cs.Exponential(cs.Surv(times + 5, [1] * 4, entry=[5] * 4)).fit_spacings()
    assert late.params.item() == pytest.approx(cs.Exponential(times).fit_spacings().params.item())


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(1e-4, 1e6))
def test_units_row_order_and_copies(seed, unit):
    rng = np.random.default_rng(seed)
    times, counts = rng.weibull(2, 7), rng.integers(1, 4, 7)
    failed = np.arange(7) < 5
    counted = cs.Weibull(cs.Surv(times, failed), weights=counts).fit_spacings().params
    rows = rng.permutation(np.repeat(np.arange(7), counts))
    copied = cs.Weibull(cs.Surv(unit * times[rows], failed[rows])).fit_spacings().params
    assert (copied / [1, unit]).tolist() == pytest.approx(counted.tolist(), rel=1e-6)


@pytest.mark.slow
def test_auto_is_the_likelihoods_interval_or_else_the_profile():
    model = cs.Weibull([10, 25, 31, 40, 44, 52])
    pd.testing.assert_frame_equal(model.fit_spacings().conf_int(), model.fit().conf_int(method="auto"))
    unbounded = cs.GeneralizedPareto([1.0, 2.0, 3.0, 4.0, 5.0, 6.0]).fit_spacings()
    assert unbounded.params.tolist() == pytest.approx([1, 7])  # equal spacings
    lower, upper = unbounded.conf_int().loc["sigma"]
    assert 6 <= lower < 7 < upper


def test_a_study_fits_each_sample_as_it_is_fitted_alone():
    plan = schemes.ProgressiveHybridI(removals=REMOVALS, time_limit=9)

    def alone(frame):
        fit = cs.Weibull.from_formula(FORMULA, frame, scheme=plan).fit_spacings()
        return {name: (fit.params[name], *limits) for name, limits in fit.conf_int(method="log").iterrows()}

    results = cs.study(TRUTH, plan, [cs.studies.Spacings(interval="log"), alone], reps=12, rng=1)
    measures = results[["rmse", "length"]].to_numpy()
    assert measures[:2] == pytest.approx(measures[2:], rel=1e-6)


@pytest.mark.slow
def test_the_bootstrap_refits_by_spacings_and_so_is_exact_for_a_weibull_shape():
    rule = cs.studies.Spacings(interval="bootstrap", reps=199, alpha=0.1)
    results = cs.study(TRUTH, schemes.TypeII(n=12, failures=5), rule, reps=2000, rng=1)
    assert (abs(results["coverage"] - 0.9) < 3.5 * results["coverage_se"]).all()


def test_saving_and_pickling():
    fit = cs.Weibull([10, 25, 31, 40, 44, 52]).fit_spacings()
    fit.save(buffer := io.StringIO())
    for copy in (cs.load(io.StringIO(buffer.getvalue())), pickle.loads(pickle.dumps(fit))):
        assert repr(copy) == repr(fit)


@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        (lambda: cs.Weibull(cs.Interval([1, 2, 3], [2, 3, 4])), cs.DataError, "time of every failure"),
        (lambda: cs.Weibull([1, 2, 3], weights=[0.5, 1, 2]), cs.DataError, "whole weights"),
        (lambda: cs.Weibull([1, 2, 3, 5], [[1, 0.1], [1, 0.2], [1, 0.4], [1, 0.3]]), cs.DataError, "same covariates"),
        (lambda: cs.Weibull(cs.Surv([1, 2], [0, 0])), cs.EstimationError, "no failures"),
        (lambda: cs.Weibull([3.0]), cs.EstimationError, "no maximum"),
        (lambda: cs.Weibull([3.0, 3.0, 3.0]), cs.EstimationError, "no maximum"),
    ],
)
def test_requests_that_cannot_be_met(model, error, message):
    with pytest.raises(error, match=message):
        model().fit_spacings()


def test_a_study_under_inspection_is_refused():
    with pytest.raises(cs.DataError, match="time of every failure"):
        cs.study(TRUTH, schemes.ProgressiveInterval(n=20, times=[3, 6, 9]), cs.studies.Spacings(), reps=10)
