"""Time the choice of a removal vector, and check the search against full enumeration."""

import numpy as np
from timing import best_time, report

import censreg as cs
from censreg.planning import evaluate, frontier, optimize

LIFE = cs.Weibull.dist(shape=2, scale=1000)


def speed():
    assert len(optimize(LIFE, 20, 10).ranking) == 92_378
    for name, call, target in [
        ("rank all 92,378 plans, n = 20, 10 failures", lambda: optimize(LIFE, 20, 10), 10),
        ("search n = 100, 30 failures, D", lambda: optimize(LIFE, 100, 30), 30),
        (
            "search n = 100, 30 failures, B90 variance, duration limited",
            lambda: optimize(LIFE, 100, 30, "variance", at=0.9, max_duration=900),
            30,
        ),
        ("search the frontier, n = 100, 30 failures", lambda: frontier(LIFE, 100, 30, at=0.9), 30),
    ]:
        report(name, best_time(call, repeat=1), "s", at_most=target)
    plan = cs.schemes.ProgressiveHybridI(removals="2*30", time_limit=1000)
    report(
        "evaluate and summarise a hybrid plan, n = 90", 1e3 * best_time(lambda: evaluate(plan, LIFE).summary()), "ms"
    )


def search_quality():
    """Problems beyond the size that is enumerated by default, each with a limit that binds."""
    gaps, shares = [], []
    for dist in (LIFE, cs.LogNormal.dist(shape=1, scale=5), cs.Gamma.dist(shape=2.5, scale=3)):
        for criterion in ("D", "A", "variance"):
            every = optimize(dist, 24, 10, criterion, at=0.9, method="exhaustive").ranking
            for tightness in (0.1, 0.4, 0.7):
                limit = every.duration.min() + tightness * (every.duration.iloc[0] - every.duration.min())
                found = optimize(dist, 24, 10, criterion, at=0.9, max_duration=limit, method="search")
                gaps.append(found.value / every[criterion][every.duration <= limit].min() - 1)
                shares.append(found.plans_scored / len(every))
    name = f"searches among {len(every):,} plans that found the optimum, of {len(gaps)}"
    report(name, np.sum(np.less(gaps, 1e-9)), "", at_least=len(gaps))
    report("largest share of the plans that a search scored", 100 * max(shares), "%")


if __name__ == "__main__":
    speed()
    search_quality()
