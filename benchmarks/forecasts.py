"""The coverage and the speed of forecasts: python benchmarks/forecasts.py [SAMPLES]"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from timing import best_time, report

import censreg as cs

#: The units, the failures that they expect, the Weibull shape, the horizon, and the size of any new fleet.
SETTINGS = {
    "field data, 10 failures, a short horizon": (2000, 10, 2.0, 0.25, None),
    "field data, 10 failures, a long horizon": (2000, 10, 2.0, 1.0, None),
    "field data, 10 failures, a falling rate": (2000, 10, 0.7, 1.0, None),
    "field data, 40 failures": (2000, 40, 1.5, 0.5, None),
    "a test of 20 units, for a million new ones": (20, 10, 3.0, 0.4, 10**6),
    "field data, 10 failures, for a million new units": (2000, 10, 1.5, 0.5, 10**6),
}


def one_forecast(seed, units, failures, shape, horizon, new_fleet):
    """Return the chances that the failures fall below and above the interval, and below or above a plug-in one."""
    rng = np.random.default_rng(seed)
    age = np.resize([0.25, 0.5, 0.75, 1.0] if units > 100 else [1.0], units)
    truth = stats.weibull_min(shape, scale=(np.mean(age**shape) / -np.log1p(-failures / units)) ** (1 / shape))
    life = truth.rvs(units, random_state=rng)
    rows = pd.DataFrame({"time": np.minimum(life, age), "event": life <= age}).value_counts().reset_index(name="count")
    fleet = rows[~rows["event"]] if new_fleet is None else pd.DataFrame({"time": [0.0], "count": [new_fleet]})
    if rows["event"].sum() < 2:
        return [np.nan] * 3
    model = cs.Weibull.from_formula("Surv(time, event) ~ 1", rows, weights="count")
    fit = model.fit()
    fitted_as_true = cs.Weibull.from_formula(
        "Surv(time, event) ~ 1", rows, weights="count", fixed=dict(fit.params)
    ).fit()
    chances = 1 - truth.sf(fleet["time"] + horizon) / truth.sf(fleet["time"])
    future = rng.binomial(fleet["count"], chances, (2000, len(fleet))).sum(axis=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.CensregWarning)
        ours, plug_in = (x.forecast(horizon, fleet[["time", "count"]]).iloc[0] for x in (fit, fitted_as_true))
    plug_in_misses = (future < plug_in["lower"]) | (future > plug_in["upper"])
    return (future < ours["lower"]).mean(), (future > ours["upper"]).mean(), plug_in_misses.mean()


if __name__ == "__main__":
    fit = cs.Weibull.from_formula("Surv(time, event) ~ 1", cs.datasets.load("generator_fans")).fit()
    fleet = pd.DataFrame({"time": np.arange(100) * 50.0, "count": 100_000})
    report("Ten million units of 100 ages", best_time(lambda: fit.forecast(1000, fleet)), "s", at_most=2)
    fleet = pd.DataFrame({"time": np.linspace(0, 5000, 10**7)})
    report("Ten million units, a row for each", best_time(lambda: fit.forecast(1000, fleet), 2), "s", at_most=2)
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    for name, setting in SETTINGS.items():
        misses = Parallel(-1)(delayed(one_forecast)(seed, *setting) for seed in range(samples))
        below, above, plug_in = np.nanmean(misses, axis=0)
        label = f"{name} ({below:.3f}, {above:.3f}; plug-in {1 - plug_in:.2f})"
        report(label, 1 - below - above, "covered", at_least=0.88)
