"""Whether `smallest_test` delivers: python benchmarks/smallest_test.py [--tests 200]

Prints a Markdown table. Each test that it plans is run afresh, and analysed with the default 95% interval, as a user
would. The span is the upper limit over the lower; a test without an estimate has an endless one.
"""

import argparse
import warnings

import numpy as np

import censreg as cs

WEIBULL, LOGNORMAL = cs.Weibull.dist(shape=2, scale=1000), cs.LogNormal.dist(shape=1, scale=1000)
CASES = [
    (WEIBULL, "B10", 0.3, {"time_limit": 300}),
    (WEIBULL, "B10", 0.15, {"time_limit": 600}),
    (WEIBULL, "B50", 0.3, {"time_limit": 300}),
    (WEIBULL, "B10", 0.4, {}),
    (WEIBULL, "B1", 0.4, {"fraction_failed": 0.3}),
    (LOGNORMAL, "B50", 0.4, {"time_limit": 400}),
]


def span(dist, which, scheme, rng):
    test = scheme.sample(dist, rng=rng)
    model = getattr(cs, dist.family.name).from_formula("Progressive(time, removed, failed) ~ 1", test, scheme=scheme)
    try:
        lower, upper = np.ravel(model.fit().get_prediction(which=which).conf_int(method="auto"))
    except cs.EstimationError:
        return np.inf
    return upper / lower if lower > 0 else np.inf


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tests", type=int, default=200)
    tests = parser.parse_args().tests
    warnings.simplefilter("ignore", cs.CensregWarning)  # of tests with very few failures
    print("| goal | test found | failures expected | span promised | median span |\n|---|---|---|---|---|")
    for dist, which, relative_se, kind in CASES:
        found = cs.planning.smallest_test(dist, relative_se=relative_se, which=which, **kind)
        rng = np.random.default_rng(1)
        median = np.median([span(dist, which, found.scheme, rng) for _ in range(tests)])
        figures = f"{found.expected_failures:.1f} | {np.exp(3.92 * relative_se):.2f} | {median:.2f}"
        print(f"| {dist.family.name} {which}, `relative_se={relative_se}` | {found.scheme} | {figures} |", flush=True)
