"""Posteriors on the papers' samples, beside emcee, and the prediction tables: python benchmarks/bayes.py"""

import time

import emcee
import numpy as np
from scipy import stats
from timing import best_time, report

import censreg as cs

FORMULA = "Progressive(time, removed) ~ 1"


def gpd_log_posterior(model):
    """Written by hand and vectorised over walkers, so that emcee is timed at its best."""
    times, units = model.endog, 5.0 * (np.array(model.scheme.removals) + 1)

    def log_posterior(x):
        theta, sigma = np.exp(x.T)
        logs = np.log1p(-times / sigma[:, None])
        value = -13.6 * x[:, 0] - 9 * x[:, 1] - logs.sum(axis=1) + (logs @ units - 3.28) / theta
        return np.where((sigma > times.max()) & (sigma < 5), value, -np.inf)

    return log_posterior


def ep_log_posterior(frame):
    logs, removed = np.log1p(frame["time"].to_numpy()), frame["removed"].to_numpy()

    def log_posterior(x):
        alpha, theta = np.exp(x.T)[:, :, None]
        inner = np.log(-np.expm1(-alpha * logs))
        rows = (theta - 1) * inner - alpha * logs + removed * np.log(-np.expm1(theta * inner))
        return np.where(alpha[:, 0] < 5, rows.sum(axis=1) + 15 * x[:, 0] + 14 * x[:, 1], -np.inf)

    return log_posterior


def emcee_seconds(log_posterior, means):
    """Run until two standard errors of each mean are within 0.1% of it, or for 30 s; also return the error reached."""
    walkers, batches, error = 500, [], np.inf
    sampler = emcee.EnsembleSampler(walkers, 2, log_posterior, vectorize=True)
    start = np.log(means) + 0.01 * np.random.default_rng(0).standard_normal((walkers, 2))
    began = time.perf_counter()
    with np.errstate(all="ignore"):
        state = sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(0).get_state()), 500)
        while error > 1e-3 and time.perf_counter() - began < 30:
            sampler.reset()
            state = sampler.run_mcmc(state, 500)
            batches.append(np.exp(sampler.get_chain(flat=True)).mean(axis=0))
            error = (2 * stats.sem(batches) / means).max() if len(batches) >= 10 else np.inf
    seconds = time.perf_counter() - began
    np.testing.assert_allclose(np.mean(batches, axis=0), means, rtol=3 * error)
    return seconds, error


def analyse(model, prior):
    posterior = model.bayes(prior)
    return posterior.estimate(cs.losses.Squared()), posterior.conf_int()


if __name__ == "__main__":
    gpd = cs.GeneralizedPareto(
        [0.0224, 0.0294, 0.1525, 0.161, 0.1648, 0.2277, 0.2462, 0.2704, 0.273, 0.4315],
        scheme=cs.schemes.FirstFailure(group_size=5, removals=[1, 0, 0, 5, 0, 0, 1, 4, 2, 1]),
    )
    ep_sample, pareto_sample = cs.datasets.load("exp_pareto_binomial"), cs.datasets.load("pareto_hybrid")
    ep = cs.ExponentiatedPareto.from_formula(FORMULA, ep_sample, scheme=cs.schemes.BinomialRemovals())
    gpd_prior = {"theta": stats.invgamma(3.6, scale=3.28), "sigma": stats.uniform(0, 5)}
    ep_prior = {"alpha": stats.uniform(0, 5), "theta": cs.priors.Reciprocal(), "p": stats.beta(2, 6)}
    for name, model, prior, peer in (
        ("generalized Pareto", gpd, gpd_prior, gpd_log_posterior(gpd)),
        ("exponentiated Pareto", ep, ep_prior, ep_log_posterior(ep_sample)),
    ):
        ours = best_time(lambda model=model, prior=prior: analyse(model, prior))
        report(f"{name}: posterior, means and intervals", 1e3 * ours, "ms", at_most=50)
        seconds, error = emcee_seconds(peer, analyse(model, prior)[0].to_numpy()[:2])
        report(f"{name}: emcee to a relative error of {error:.4f}, over that", seconds / ours, "times", at_least=100)

    priors = cs.priors.PowerGamma(1.78, 0.33, 3.48, 11.4), cs.priors.PowerGamma(-1, 0, 1, np.inf)
    models = [
        cs.Pareto.from_formula(
            FORMULA,
            pareto_sample[pareto_sample["time"] < limit],
            scheme=cs.schemes.ProgressiveHybridI(removals=pareto_sample["removed"], time_limit=limit),
        )
        for limit in (6.5, 10)
    ]
    report(
        "Pareto: posterior, means and intervals",
        1e3 * best_time(lambda: analyse(models[0], priors[0])),
        "ms",
        at_most=50,
    )
    future = cs.schemes.ProgressiveTypeII(removals=[2, 0] * 5)

    def table(predict):
        posteriors = [model.bayes(prior) for model in models for prior in priors]
        return [predict(posterior, method) for posterior in posteriors for method in ("equal-tailed", "hpd")]

    for name, predict in (
        ("Table 3, withdrawn units", lambda posterior, method: posterior.predict_removed(method=method)),
        ("Table 4, a new test", lambda posterior, method: posterior.predict_future(future, method=method)),
    ):
        report(f"Pareto: all of {name}", best_time(lambda predict=predict: table(predict), repeat=3), "s", at_most=1)
