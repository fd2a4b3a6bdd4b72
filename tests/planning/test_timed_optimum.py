"""The best removals under plans with a time limit."""

from dataclasses import replace

import numpy as np
import pytest

import censreg as cs
from censreg import schemes

LIFE = cs.Weibull.dist(shape=2, scale=1000)
TEMPLATES = [
    schemes.AdaptiveProgressiveII(time_limit=500),
    schemes.ProgressiveHybridI(time_limit=800),
    schemes.ProgressiveHybridII(time_limit=800),
    schemes.GeneralizedProgressiveHybrid(min_failures=2, time_limit=700),
]


@pytest.mark.parametrize("template", TEMPLATES, ids=lambda plan: type(plan).__name__)
def test_scores_agree_with_a_simulation_of_the_plan(template):
    costs = {"failure": 100, "time": 1}
    best = cs.planning.optimize(LIFE, 8, 4, "variance", which="B50", costs=costs, scheme=template)
    assert (best.method, best.plans_scored) == ("exhaustive", 35)
    assert best.scheme == replace(template, removals=best.ranking["removals"].iloc[0])
    for _, plan in best.ranking.iloc[[0, 17, -1]].iterrows():
        simulated = cs.planning.evaluate(replace(template, removals=plan["removals"]), LIFE, method="simulation", rng=1)
        assert plan["duration"] == pytest.approx(simulated.expected_duration, rel=0.015)
        assert plan["cost"] == pytest.approx(100 * simulated.expected_failures + simulated.expected_duration, rel=0.015)
        assert plan["relative_se"] == pytest.approx(simulated.precision("B50")["relative_se"].item(), rel=0.03)


def test_a_limit_that_is_never_reached_changes_nothing():
    plain = cs.planning.frontier(LIFE, 8, 4, which="B90")
    timed = cs.planning.frontier(LIFE, 8, 4, which="B90", scheme=schemes.AdaptiveProgressiveII(time_limit=1e4))
    assert timed["removals"].tolist() == plain["removals"].tolist()
    assert np.allclose(timed[["duration", "D"]], plain[["duration", "D"]], rtol=1e-8, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize("template", TEMPLATES[:2], ids=lambda plan: type(plan).__name__)
def test_the_search_finds_what_enumeration_does(template):
    settings = {"criterion": "variance", "which": "B90", "max_duration": 780, "scheme": template}
    found, best = (cs.planning.optimize(LIFE, 14, 6, method=method, **settings) for method in ("search", "exhaustive"))
    assert found.value == pytest.approx(best.value, rel=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": schemes.AdaptiveProgressiveII}, "without its removals"),
        ({"scheme": schemes.AdaptiveProgressiveII()}, "needs its time limit"),
        ({"scheme": schemes.AdaptiveProgressiveII(removals=[1, 1], time_limit=3)}, "leave them out"),
        ({"scheme": schemes.GeneralizedProgressiveHybrid(time_limit=3)}, "min_failures"),
        ({"scheme": TEMPLATES[0], "group_size": 2}, "no groups"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(cs.DataError, match=message):
        cs.planning.optimize(LIFE, 8, 4, **options)
