"""The default tests and intervals hold their level, in the cases of benchmarks/default_calls.py."""

import pytest
from scipy import stats

from benchmarks.default_calls import SIZES, TAILS, size, tails

pytestmark = pytest.mark.slow
SAMPLES = 200


def is_within(rate, samples, least, most):
    """Whether a rate from `least` to `most` could give the one seen, at the level of 1% on each side."""
    return stats.binom(samples, least).ppf(0.01) <= round(rate * samples) <= stats.binom(samples, most).ppf(0.99)


@pytest.mark.parametrize("name", SIZES)
def test_a_true_hypothesis_is_rejected_in_one_sample_of_twenty(name):
    samples, rate = size(name, SAMPLES)
    assert is_within(rate, samples, 0.04, 0.06), rate


@pytest.mark.parametrize("name", TAILS)
def test_neither_limit_misses_too_often(name):
    samples, *rates = tails(name, SAMPLES)
    assert samples > 0.8 * SAMPLES
    assert all(is_within(rate, samples, 0.0, 0.035) for rate in rates), rates
