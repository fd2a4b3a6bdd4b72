"""One small fit, and many at once, beside lifelines, surpyval and R's survreg: python benchmarks/fitting.py

Needs lifelines, surpyval, and Rscript with the package survival.
"""

import subprocess

import lifelines
import numpy as np
import surpyval
from timing import best_time, report

import censreg as cs

FORMULA = "Progressive(time, removed) ~ 1"
GROUPS = 10_000


def survreg(time, event, count):
    """Return seconds for one fit, and its shape."""
    columns = "; ".join(
        f"{name} <- c({', '.join(map(str, x))})" for name, x in {"t": time, "e": event, "w": count}.items()
    )
    program = f"""library(survival); {columns}
        fit <- function() survreg(Surv(t, e) ~ 1, weights = w)
        cat(min(replicate(5, system.time(for (i in 1:200) fit())[["elapsed"]])) / 200, 1 / fit()$scale)"""
    return map(float, subprocess.run(["Rscript", "-e", program], capture_output=True, check=True).stdout.split())


if __name__ == "__main__":
    fluid = cs.datasets.load("fluid_progressive")
    time, removed = fluid.time.to_numpy(), fluid.removed.to_numpy()
    # The peers take the survivors as weighted rows of their own.
    times = np.concatenate([time, time[removed > 0]])
    event = (np.arange(len(times)) < len(time)).astype(int)
    count = np.concatenate([np.ones(len(time), int), removed[removed > 0]])
    shapes = {
        "censreg": lambda: cs.Weibull(cs.Progressive(time, removed)).fit().params["shape"],
        "censreg, from a formula": lambda: cs.Weibull.from_formula(FORMULA, fluid).fit().params["shape"],
        "lifelines": lambda: lifelines.WeibullFitter().fit(times, event, weights=count).rho_,
        "surpyval": lambda: surpyval.Weibull.fit(x=times, c=1 - event, n=count).params[1],
    }
    seconds = {name: best_time(fit, repeat=20, number=10 if "censreg" in name else 1) for name, fit in shapes.items()}
    seconds["survreg"], shape = survreg(times, event, count)
    np.testing.assert_allclose([fit() for fit in shapes.values()], shape, rtol=1e-3)
    for name, value in seconds.items():
        report(f"Fluid sample: {name}", value * 1e3, "ms")
    fastest = min(seconds["lifelines"], seconds["surpyval"])
    report("Fastest Python peer / censreg", fastest / seconds["censreg"], "times", at_least=30)
    report(
        "survreg / censreg from a formula", seconds["survreg"] / seconds["censreg, from a formula"], "times", at_least=1
    )

    tests = cs.schemes.ProgressiveTypeII(removals=removed).sample(cs.Weibull.dist(shape=1, scale=9), GROUPS, rng=1)
    each = best_time(lambda: cs.Weibull.from_formula(FORMULA, tests, groups="group").fit_groups()) / GROUPS
    report(f"fit_groups, {GROUPS:,} groups, from a formula: each fit", each * 1e6, "us")
    report("survreg / fit_groups, for each fit", seconds["survreg"] / each, "times", at_least=100)
