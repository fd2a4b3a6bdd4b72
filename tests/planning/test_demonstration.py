"""Tests that demonstrate a reliability."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import censreg as cs
from censreg.planning import demonstration


def test_known_sizes():
    assert [demonstration(*x).n for x in [(0.999, 0.95), (0.9, 0.9), (0.95, 0.95), (0.5, 0.75)]] == [2995, 22, 59, 2]
    assert [demonstration(0.9, 0.9, failures=f).n for f in (1, 2)] == [38, 52]


@given(st.floats(0.6, 0.9999), st.floats(0.6, 0.999), st.integers(0, 6), st.floats(0.5, 4), st.floats(0.4, 3))
def test_a_product_that_only_just_has_the_reliability_seldom_passes(reliability, confidence, failures, shape, lives):
    barely = stats.weibull_min(shape, scale=100 / stats.weibull_min(shape).isf(reliability))
    known = {"failures": failures, "life": 100, "shape": shape}
    by_time = demonstration(reliability, confidence, test_time=100 * lives, **known)
    enough, one_fewer = stats.binom.cdf(failures, [by_time.n, by_time.n - 1], barely.cdf(100 * lives))
    assert enough <= (1 - confidence) * (1 + 1e-9)
    assert one_fewer >= (1 - confidence) * (1 - 1e-9)
    by_units = demonstration(reliability, confidence, n=failures + 9, **known)
    assert_allclose([by_units.prob_pass(barely), by_units.prob_pass(reliability)], 1 - confidence, rtol=1e-7)


def test_the_chance_that_a_good_product_passes():
    test = demonstration(0.9, 0.9, failures=1, life=500)
    good = cs.Weibull.dist(shape=2, scale=5000)
    assert_allclose(test.prob_pass(good), stats.binom.cdf(1, 38, good.cdf(500)))
    assert "at most 1" in str(test.summary())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: demonstration(99, 0.9), "write 0.99"),
        (lambda: demonstration(0.9, 1), "between 0 and 1"),
        (lambda: demonstration(0.9, 0.9, n=5), "shape="),
        (lambda: demonstration(0.9, 0.9, life=1, test_time=2), "shape="),
        (lambda: demonstration(0.9, 0.9, life=1, shape=2, n=5, test_time=2), "not both"),
        (lambda: demonstration(0.9, 0.9, life=1, shape=2, n=2, failures=2), "at least 3"),
        (lambda: demonstration(0.9, 0.9, life=1e9, shape=3, test_time=1), "same unit"),
        (lambda: demonstration(0.9, 0.9).prob_pass(stats.expon()), "no duration"),
        (lambda: demonstration(0.9, 0.9).prob_pass(cs.Weibull), "takes a distribution"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(cs.DataError, match=message):
        call()
