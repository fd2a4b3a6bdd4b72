"""A whole paper: a three-parameter family of one's own, under adaptive progressive Type-II censoring.

Run it as `python examples/paper.py FOLDER --reps 1000`. The folder gets the tables, as LaTeX, and the figures.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import stats

import censreg as cs
from censreg.losses import Linex, Squared
from censreg.schemes import AdaptiveProgressiveII
from censreg.studies import ML, Bayes, Spacings, latex, table

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
parser.add_argument("--reps", type=int, default=1000)
parser.add_argument("--jobs", type=int, default=-1)
args = parser.parse_args()
args.folder.mkdir(parents=True, exist_ok=True)


def write(name, frame, caption):
    (args.folder / f"{name}.tex").write_text(latex(frame, caption=caption, label=f"tab:{name}"))


def draw(name, axes):
    np.ravel(axes)[0].figure.savefig(args.folder / f"{name}.png", dpi=150)


# 1. The family, as printed: the exponentiated Weibull.
def cdf(t, a, b, scale):
    return (1 - np.exp(-((t / scale) ** b))) ** a


def pdf(t, a, b, scale):
    z = (t / scale) ** b
    return a * b * z / t * np.exp(-z) * (1 - np.exp(-z)) ** (a - 1)


Family = cs.define_model("ExpWeibull", pdf=pdf, cdf=cdf)
truth = Family.dist(a=1.5, b=0.8, scale=2)

# 2. The simulation: five estimators under three plans.
removals = {"early": "20, 0*59", "even": "1*20, 0*40", "late": "0*59, 20"}
plans = {name: AdaptiveProgressiveII(removals=vector, time_limit=2) for name, vector in removals.items()}
prior = {"a": stats.gamma(3, scale=0.5), "b": stats.gamma(3, scale=0.3), "scale": stats.gamma(2, scale=1.5)}
estimators = {
    "ML": ML(interval="log"),
    "MPS": Spacings(interval="log"),
    "Bayes": Bayes(prior=prior, loss=Squared(), interval="hpd"),
    "LINEX": Bayes(prior=prior, loss=Linex(0.5)),
    "T-K": Bayes(prior=prior, loss=Squared(), approximation="tierney-kadane"),
}
results = cs.study(truth, plans, estimators, quantities=[("survival", 1)], reps=args.reps, rng=1, n_jobs=args.jobs)
layout = {"rows": ["parameter", "estimator"], "columns": "scheme"}
write("estimates", table(results, ["bias", "mse"], **layout), "Bias and mean squared error")
with_intervals = {"estimator": ["ML", "MPS", "Bayes"]}
write("intervals", table(results, ["coverage", "length"], select=with_intervals, **layout), r"95\% intervals")
draw("mse", cs.studies.plot(results, "mse", parameter="survival(1)"))

# 3. The best removals for a small test, by the determinant of the covariance.
best = cs.planning.optimize(truth, n=14, failures=10, scheme=AdaptiveProgressiveII(time_limit=2))
write("plans", best.ranking[["removals", "duration", "D", "A"]].head(), "The five best plans")

# 4. The data: Nelson's insulating fluid at 34 kV, censored as such a test would have.
lives = cs.datasets.load("insulating_fluid").query("voltage == 34")["time"]
plan = AdaptiveProgressiveII(removals="1, 1, 0*12, 2", time_limit=5)
model = Family.from_formula("Progressive(time, removed) ~ 1", plan.apply(lives, rng=1), scheme=plan)
posterior = model.bayes(prior, rng=1)
analysis = posterior.summary(method="hpd").table[["mean", "sd", "lower", "upper"]]
analysis["ML"], analysis["MPS"] = model.fit().params, model.fit_spacings().params
analysis["LINEX"] = posterior.estimate(Linex(0.5))
analysis["T-K"] = posterior.estimate(Squared(), approximation="tierney-kadane")
write("data", analysis, "Estimates for the insulating fluid, with HPD intervals")
draw("posterior", posterior.plot())
draw("trace", posterior.plot_trace())
draw("autocorrelation", posterior.plot_autocorrelation())
