"""Planning under scipy's distributions, and under families with other links and supports than the built-in ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import censreg as cs
from censreg import schemes
from censreg.planning import evaluate, frontier, optimize, smallest_test
from tests.families.trial_families import EarlyFailures, ShiftedWeibull
from tests.planning.cases import every_scheme, on_test

needs_random_variables = pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="needs scipy 1.15")
SHIFTED = ShiftedWeibull.dist(shape=2.5, scale=3, location=1)


@needs_random_variables
def test_a_scipy_random_variable_plans_as_our_own_distribution_does():
    ours, theirs = cs.Normal.dist(mu=10, sigma=2), stats.Normal(mu=10, sigma=2)
    for scheme in every_scheme(ours)[::3]:
        first, second = (evaluate(scheme, dist, failures_needed=3) for dist in (ours, theirs))
        expected = [first.expected_duration, *first.duration_quantile([0.05, 0.5, 0.95])]
        expected += [first.expected_failures, first.prob_too_few]
        assert_allclose(second.summary().table["value"], expected, rtol=1e-8)
    assert "Normal(mu=10.0, sigma=2.0)" in repr(second)


@needs_random_variables
def test_the_tails_and_ends_of_scipy_random_variables():
    pareto, rates = stats.make_distribution(stats.pareto)(b=0.6), 0.6 * on_test([3, 1])
    plan = evaluate(schemes.ProgressiveTypeII(removals=[3, 1]), pareto)
    assert_allclose(plan.expected_duration, np.prod(rates / (rates - 1)), rtol=1e-8)
    assert evaluate(schemes.Complete(n=3), pareto).expected_duration == np.inf
    assert_allclose(evaluate(schemes.Complete(n=3), stats.Uniform(a=0, b=8)).expected_duration, 6)
    assert_allclose(evaluate(schemes.Complete(n=1), stats.exp(stats.Normal())).expected_duration, np.exp(0.5))
    mixture = stats.Mixture([stats.Normal(mu=9), stats.Normal(mu=11)])
    assert_allclose(evaluate(schemes.Complete(n=1), mixture).expected_duration, 10)


def test_lives_with_a_gap_between_two_modes():
    # A fifth of the lives are uniform on (1, 2), and the rest on (9, 10). Of two, the first is late only if both are.
    dist = stats.rv_histogram(([0.2, 0, 0.8], [1, 2, 9, 10]), density=True)
    first = 1 + (1 - 0.8**3) / 0.6 + 7 * 0.8**2 + 0.8**2 / 3
    assert_allclose(evaluate(schemes.TypeII(n=2, failures=1), dist).expected_duration, first, rtol=1e-5)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs scipy 1.16")
def test_scipy_random_variables_that_are_no_lifetimes():
    for dist, message in [
        (stats.Binomial(n=9, p=0.5), "continuous"),
        (stats.Normal, "lacks its parameters"),
        (stats.Normal(mu=[5, 6]), "several distributions"),
    ]:
        with pytest.raises(cs.DataError, match=message):
            evaluate(schemes.Complete(n=3), dist)


@pytest.mark.parametrize("dist", [stats.invgauss(0.5), stats.ncf(27, 27, 0.4)], ids=["invgauss", "ncf"])
def test_a_tail_in_which_scipy_warns_or_raises(dist):
    assert_allclose(evaluate(schemes.Complete(n=1), dist).expected_duration, dist.mean(), rtol=1e-8)


def test_a_parameter_with_the_logit_link():
    def density(t, fraction=0.15, scale=3.0):
        return (10 * fraction * np.exp(-10 * t / scale) + (1 - fraction) * np.exp(-t / scale)) / scale

    def outer_product(t, step=1e-20):
        gradient = np.array([density(t, fraction=0.15 + step * 1j), density(t, scale=3 + step * 1j)]).imag / step
        return np.outer(gradient, gradient) / density(t)

    expected = 50 * integrate.quad_vec(outer_product, 0, 200)[0]
    plan = evaluate(schemes.Complete(n=50), EarlyFailures.dist(fraction=0.15, scale=3))
    assert_allclose(plan.information, expected, rtol=1e-7)
    se, fraction = np.sqrt(np.linalg.inv(expected)[0, 0]), plan.precision().loc["fraction"]
    upper_odds = 0.15 / 0.85 * np.exp(1.959964 * se / (0.15 * 0.85))
    assert_allclose([fraction.se, fraction.upper], [se, upper_odds / (1 + upper_odds)], rtol=1e-6)


def test_a_plain_threshold_that_is_held_only_shifts_the_times():
    scheme = schemes.ProgressiveTypeII(removals=[3, 0, 2, 1])
    shifted, plain = (
        evaluate(scheme, SHIFTED, fixed=["location"]),
        evaluate(scheme, cs.Weibull.dist(shape=2.5, scale=3)),
    )
    assert_allclose(shifted.expected_duration, plain.expected_duration + 1)
    assert_allclose(shifted.information, plain.information)


def test_a_plain_threshold_is_regular_under_inspection():
    times, truth = np.array([2.0, 3, 4, 5]), np.array([2.5, 3, 1])

    def cell_chances(shape, scale, location):
        return -np.diff(np.exp(-(((times - location) / scale) ** shape)), prepend=1, append=0)

    gradients = np.array([cell_chances(*(truth + 1e-20j * step)).imag / 1e-20 for step in np.eye(3)])
    plan = evaluate(schemes.ProgressiveInterval(n=40, times=times), SHIFTED)
    assert_allclose(plan.information, 40 * gradients / cell_chances(*truth) @ gradients.T)


@pytest.mark.parametrize(
    "call",
    [
        lambda **fixed: evaluate(schemes.Complete(n=5), SHIFTED, **fixed).information,
        lambda **fixed: evaluate(schemes.Complete(n=5), SHIFTED, method="simulation", reps=9, **fixed).precision(),
        lambda **fixed: optimize(SHIFTED, 6, 3, **fixed),
        lambda **fixed: frontier(SHIFTED, 6, 3, **fixed),
        lambda **fixed: smallest_test(SHIFTED, relative_se=0.03, **fixed),
    ],
)
def test_a_plain_threshold_estimated_from_exact_times_is_refused_by_name(call):
    with pytest.raises(cs.DataError, match=r"threshold location of ShiftedWeibull.*fixed=\['location'\]"):
        call()
    assert call(fixed=["location"]) is not None


def test_a_plain_threshold_leaves_the_duration_known():
    summary = evaluate(schemes.Complete(n=1), SHIFTED).summary()
    assert_allclose(summary.table.loc["expected_duration", "value"], stats.weibull_min(2.5, 1, 3).mean())
    assert "threshold location" in summary.notes[-1]
