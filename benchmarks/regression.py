"""Weibull regression on a million rows, beside lifelines and R's survreg: python benchmarks/regression.py

Needs lifelines, and Rscript with the package survival.
"""

import argparse
import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path

import lifelines
import numpy as np
import pandas as pd
from timing import best_time, report

import censreg as cs

NAMES = [f"x{i}" for i in range(10)]
RIGHT = " + ".join(NAMES)


def simulate(rows):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, len(NAMES)))
    lives, limits = np.exp(x @ np.linspace(-0.5, 0.5, len(NAMES))) * rng.weibull(1.5, rows), rng.exponential(2, rows)
    return pd.DataFrame(x, columns=NAMES).assign(t=np.minimum(lives, limits), e=1 * (lives < limits))


def ours(frame):
    return cs.Weibull.from_formula(f"Surv(t, e) ~ {RIGHT}", frame).fit()


def with_lifelines(frame):
    """Return seconds, and the log-likelihood."""
    start = time.perf_counter()
    llf = lifelines.WeibullAFTFitter().fit(frame, "t", "e", formula=RIGHT).log_likelihood_
    return time.perf_counter() - start, llf


def with_survreg(frame):
    """Return seconds, without those for reading the data, and the log-likelihood."""
    program = f"""library(survival)
        values <- readBin(commandArgs(trailingOnly = TRUE)[1], "double", {frame.size})
        data <- setNames(as.data.frame(matrix(values, {len(frame)}, byrow = TRUE)), c({str(list(frame))[1:-1]}))
        seconds <- system.time(fit <- survreg(Surv(t, e) ~ {RIGHT}, data))[["elapsed"]]
        cat(seconds, sprintf("%.6f", fit$loglik[2]))"""
    with tempfile.TemporaryDirectory() as folder:
        frame.to_numpy(float).tofile(path := Path(folder) / "data")
        output = subprocess.run(["Rscript", "-e", program, path], capture_output=True, check=True).stdout
    return map(float, output.split())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    frame, tenth = simulate(rows), simulate(rows // 10)
    seconds, llf = best_time(lambda: ours(frame), repeat=3), ours(frame).llf
    report(f"censreg, {rows:,} rows and {len(NAMES)} covariates", seconds, "s")
    report("Time / that for a tenth of the rows", seconds / best_time(lambda: ours(tenth)), "times", at_most=12)
    tracemalloc.start()
    ours(frame)
    report(
        "Peak memory / the frame", tracemalloc.get_traced_memory()[1] / frame.memory_usage().sum(), "times", at_most=4
    )
    tracemalloc.stop()
    for name, peer in (("lifelines", with_lifelines), ("survreg", with_survreg)):
        theirs, their_llf = peer(frame)
        np.testing.assert_allclose(their_llf, llf, rtol=1e-6)
        report(name, theirs, "s")
        report(f"{name} / censreg", theirs / seconds, "times", at_least=10)
