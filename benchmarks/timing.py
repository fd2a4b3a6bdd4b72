"""Timing and reporting that the benchmarks share."""

import timeit


def best_time(function, repeat=5, number=1):
    """Seconds for one call: the best of `repeat` runs, after one that warms the caches."""
    function()
    return min(timeit.repeat(function, repeat=repeat, number=number)) / number


def report(name, value, unit, *, at_least=None, at_most=None):
    """Print one figure, with its target if it has one."""
    verdict = ""
    if at_least is not None:
        verdict = f"target >= {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        verdict = f"target <= {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    print(f"{name:<66}{value:>10.4g} {unit:<8}{verdict}".rstrip(), flush=True)
