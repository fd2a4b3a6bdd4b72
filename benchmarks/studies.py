"""Monte Carlo studies beside a loop over R's survreg, and the four papers: python benchmarks/studies.py

Needs Rscript with the package survival.
"""

import subprocess
import time
import tracemalloc

from timing import best_time, report

import censreg as cs

PROGRAM = """library(survival)
removed <- c(0, 0, 3, 0, 3, 0, 0, 5); on_test <- rev(cumsum(rev(removed + 1))); left <- removed > 0
event <- c(rep(1, 8), rep(0, sum(left))); count <- c(rep(1, 8), removed[left])
one <- function() {
    t <- 9 * cumsum(rexp(8) / on_test)^(1 / 1.5)
    coef(survreg(Surv(c(t, t[left]), event) ~ 1, weights = count))
}
set.seed(1); cat(min(replicate(3, system.time(for (i in 1:1000) one())[["elapsed"]])) / 1000)"""


def study(reps):
    plan = cs.schemes.ProgressiveTypeII(removals=[0, 0, 3, 0, 3, 0, 0, 5])
    return cs.study(cs.Weibull.dist(shape=1.5, scale=9), plan, reps=reps, rng=1, progress=False)


def peak_memory(reps):
    tracemalloc.start()
    study(reps)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


if __name__ == "__main__":
    theirs = float(subprocess.run(["Rscript", "-e", PROGRAM], capture_output=True, check=True).stdout)
    small, large = (best_time(lambda reps=reps: study(reps), repeat=3) for reps in (100_000, 1_000_000))
    report("Weibull ML study, one core, for each replicate", 1e6 * small / 100_000, "us")
    report("a loop over survreg, over that", theirs / (small / 100_000), "times", at_least=100)
    report("time of 1,000,000 replicates over that of 100,000", large / small, "times", at_most=12)
    report("peak memory of the same", peak_memory(1_000_000) / peak_memory(100_000), "times", at_most=1.2)
    began = time.perf_counter()
    entries = cs.reproduce(n_jobs=2, progress=False)
    report("all four papers at their own replicates, two cores", time.perf_counter() - began, "s", at_most=60)
    print(entries.groupby(["paper", "table", "verdict"], sort=False).size().unstack(fill_value=0).to_string())
