"""Run the call that docs/papers.md gives for each equation of the four papers, and check each of its corrections."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import censreg as cs
from censreg.studies.papers import verdicts

PAGE = (Path(__file__).parents[2] / "docs" / "papers.md").read_text(encoding="utf-8")
SECTIONS = dict(re.findall(r"^## [^\n]*\(`(\w+)`\)\n(.*?)(?=^## |\Z)", PAGE, re.DOTALL | re.MULTILINE))
LAST_EQUATION = {"gpd": 31, "ep": 36, "eb": 29, "pareto": 29}
IMPORTS = "import censreg as cs\n" + "\n".join(re.findall(r"^from .*", PAGE, re.MULTILINE))


@cache
def objects(paper):
    namespace = {}
    exec(IMPORTS + "\n" + re.search(r"```python\n(.*?)```", SECTIONS[paper], re.DOTALL)[1], namespace)
    return namespace


def printed(paper):
    return pd.read_csv(Path(verdicts.__file__).parent / "printed" / f"{paper}.csv").set_index(["table", "entry"])[
        "printed"
    ]


def integral(function, low, high):
    return integrate.quad(function, low, high, epsabs=0, limit=200)[0]


@pytest.mark.parametrize("paper", LAST_EQUATION)
def test_every_equation_has_a_call_that_gives_numbers(paper):
    covered = []
    for equations, calls in re.findall(r"^\| ([^|]*\d) \| [^|]* \| (`.*`) \|$", SECTIONS[paper], re.MULTILINE):
        if not equations.startswith("section"):
            for first, last in re.findall(r"(\d+)(?:-(\d+))?", equations):
                covered += range(int(first), int(last or first) + 1)
        for call in re.findall(r"`(.*?)`", calls):
            values = np.asarray(eval(call, objects(paper)), dtype=float)
            assert values.size
            assert not np.isnan(values).any(), call
    assert sorted(covered) == list(range(1, LAST_EQUATION[paper] + 1))


class TestGeneralizedPareto:
    k, alpha, beta = 10, 3.6, 3.28
    removed = np.array([1, 0, 0, 5, 0, 0, 1, 4, 2, 1])

    def sums(self, sigma):
        logs = np.log1p(-np.array(objects("gpd")["times"]) / sigma)
        return logs.sum(), 5 * (self.removed + 1) @ logs

    def test_the_divisor_of_eq_18_and_28_is_no_gamma_function(self):
        def ratio(rate):
            def moment(power):
                def kernel(sigma):
                    t0, t1 = self.sums(sigma)
                    return np.exp(-t0) * rate(t1) ** -(self.k + self.alpha + power) * sigma**-self.k

                return integral(kernel, 0.3199, 5)

            return moment(1) / moment(2) / (self.k + self.alpha + 1)

        for name, rate in (
            ("posterior", lambda t1: self.beta - t1),
            ("plug_in", lambda t1: -t1 * (1 + self.alpha / self.k)),
        ):
            estimate = objects("gpd")[name].estimate(cs.losses.InvariantSquared(), "theta").item()
            assert estimate == pytest.approx(ratio(rate), rel=1e-4)

    def test_the_likelihood_is_unbounded(self):
        model = objects("gpd")["model"]
        near_the_end = [model.loglike({"theta": 100, "sigma": 0.3199 * (1 + gap)}) for gap in (1e-3, 1e-9, 1e-15)]
        assert np.diff(near_the_end).min() > 10
        assert near_the_end[-1] > model.fit().llf

    @pytest.mark.slow
    @pytest.mark.parametrize(("removals", "share"), [((1, 2, 0, 2, 1), 0.9), (removed, 2 / 3)])
    def test_most_samples_have_no_estimate(self, removals, share):
        truth = cs.studies.Drawn(cs.GeneralizedPareto, theta=stats.invgamma(3.6, scale=3.28), sigma=2)
        with pytest.warns(cs.CensregWarning, match="no interior maximum"):
            results = cs.study(truth, cs.schemes.FirstFailure(group_size=5, removals=removals), reps=3000, rng=1)
        assert results["failed"][0] / 3000 == pytest.approx(share, abs=0.05)

    def test_the_risk_with_sigma_known(self):
        c = (2.1 + 5) / (2.1 + 5 + 1)
        assert stats.gamma(5).expect(lambda g: (c * g / 5 - 1) ** 2) == pytest.approx(0.168907, abs=1e-6)
        table = printed("gpd")[6].filter(like="squared, k=5, alpha=2.1")
        assert (round(table.min(), 2), round(table.max(), 2)) == (0.88, 1.02)

    def test_a_99_percent_interval_is_printed_shorter(self):
        table = printed("gpd")[3]
        assert (table.filter(like="99%").to_numpy() < table.filter(like="95%").to_numpy()).any()


class TestExponentiatedPareto:
    sample = cs.datasets.load("exp_pareto_binomial")
    x, r = sample["time"].to_numpy(), sample["removed"].to_numpy()

    def loglike(self, alpha, theta):
        log_base = np.log(-np.expm1(-alpha * np.log1p(self.x)))
        log_density = np.log(alpha * theta) + (theta - 1) * log_base - (alpha + 1) * np.log1p(self.x)
        return (log_density + self.r * np.log(-np.expm1(theta * log_base))).sum()

    def test_eq_8_as_printed_is_no_distribution(self):
        r = np.arange(7)
        assert special.comb(6, r) @ (0.3**r * 0.7**6) < 0.6
        assert special.comb(6, r) @ (0.3**r * 0.7 ** (6 - r)) == pytest.approx(1)

    def test_eq_17_needs_a_minus(self):
        base = 1 - (1 + self.x) ** -2.0
        score = 14 / 0.5 + np.log(base).sum() - self.r @ (base**0.5 * np.log(base) / (1 - base**0.5))
        assert objects("ep")["model"].score({"alpha": 2, "theta": 0.5, "p": 0.3})[1] == pytest.approx(score)

    def test_table_1_is_off_the_peak(self):
        assert self.loglike(2.3947, 1.0681) == pytest.approx(-11.262956, abs=1e-6)
        assert self.loglike(*objects("ep")["model"].fit().params[:2]) == pytest.approx(-10.964159, abs=1e-6)
        assert (self.r[:13].sum(), 13 * 6 - self.r[:13] @ (14 - np.arange(1, 14) - 1)) == (6, 31)

    def test_the_ml_risks_of_p_follow_from_neither_rule(self):
        spare, removals = np.full(20_000, 6), []
        rng = np.random.default_rng(1)
        for _ in range(13):
            removals.append(rng.binomial(spare, 0.3))
            spare = spare - removals[-1]
        removals = np.array(removals)
        taken = removals.sum(axis=0)
        passed = 13 * 6 - (14 - np.arange(1, 14)) @ removals
        rules = {
            "6/31": taken / (taken + passed),
            "6/11": np.minimum(31 / 11 * taken / (taken + passed), 1),
            "near 0.07": taken / 84,
        }
        for delta in (1.5, -1.5):
            in_table = printed("ep")[14].filter(like=f"ML, delta={delta}").mean()
            risks = {name: cs.losses.GeneralEntropy(delta)(estimate, 0.3).mean() for name, estimate in rules.items()}
            assert risks["near 0.07"] == pytest.approx(in_table, rel=0.05)
            assert risks["6/31"] != pytest.approx(in_table, rel=0.5)
            assert risks["6/11"] != pytest.approx(in_table, rel=0.5)

    def test_the_entropy_estimate_of_alpha_diverges_far_out(self):
        def share(alpha):
            """The integrand of Eq. 34 over log alpha, with theta integrated out."""
            return alpha**-0.5 * integral(lambda log_theta: np.exp(self.loglike(alpha, np.exp(log_theta))), -12, 3)

        assert share(1e-12) < 1e-6 * share(2)
        assert share(1e-200) > share(2)


class TestWeibullGroups:
    u, v, r = 3.0, 0.5, 4

    def marginal(self, total):
        """Eq. 8, with T for S."""
        u, v, r = self.u, self.v, self.r
        return total ** (r - 1) * v**r / (total * v + 1) ** (u + r) / special.beta(u, r)

    def test_eq_8_and_10(self):
        assert integral(self.marginal, 0, np.inf) == pytest.approx(1)
        corrected = special.poch(self.u, -0.2) * special.poch(self.r, 0.2) / self.v**0.2
        assert integral(lambda total: total**0.2 * self.marginal(total), 0, np.inf) == pytest.approx(corrected)

    def test_eq_17_is_the_survival_function(self):
        names = objects("eb")
        total = 8307526
        upper = names["known"].conf_int(0.1).iloc[0]["upper"]
        assert stats.chi2(2 * (3 + 4)).cdf(2 * (total + 2e6) / upper) == pytest.approx(0.05)

    def test_eq_13_turns_negative_for_groups_that_are_alike(self):
        totals = np.array([9.0, 10.0, 11.0, 12.0])
        mean, variance = totals.mean(), totals.var(ddof=1)
        assert (mean**2 * (1 - self.r) - 2 * self.r * variance) / (mean**2 - self.r * variance) < 0
        model = cs.Exponential(np.repeat(totals / 4, 4), groups=np.repeat(list("abcd"), 4))
        with pytest.warns(cs.CensregWarning, match="clips"):
            assert model.empirical_bayes("kuo-yiannoutsos").hyperparams["shape"] == 2

    def test_one_level_cannot_serve_both_tails(self):
        estimated = objects("eb")["estimated"]
        lower, upper = estimated.conf_int(0.1, "bias-corrected-1", reps=2000, rng=1).iloc[0]
        u, scale = estimated.hyperparams
        naive = stats.invgamma(u + 4, scale=scale + 8307526)
        assert abs(np.log(naive.cdf(lower) / naive.sf(upper))) > np.log(1.5)


class TestPareto:
    def test_x0_is_the_lesser_of_x1_and_h(self):
        names = objects("pareto")
        sample = names["sample"].query("time <= 6.5")
        w = (sample["removed"] + 1) @ np.log(sample["time"]) + 13 * np.log(6.5)

        def eq_13(x0):
            return (8 + 1.78) / (w - 25.33 * np.log(x0) + np.log(3.48))

        assert names["posterior"].estimate(cs.losses.Squared())["alpha"] == pytest.approx(eq_13(min(6.0034, 11.4)))
        assert eq_13(min(6.0034, 3.48)) < 1

    def test_eq_20_has_its_bounds_exchanged(self):
        posterior = objects("pareto")["posterior"]
        lower = printed("pareto")[3, "equal-tailed lower, informative, T=6.5, stage 6, rank 2"]
        assert posterior.predictive(2, stage=6).sf(lower) == pytest.approx(0.975, abs=0.001)

    def test_the_predictive_survival_falls_like_a_power_of_log_t(self):
        law = objects("pareto")["posterior"].predictive(1, stage=1)
        rate = (8 + 1.78) / objects("pareto")["posterior"].estimate(cs.losses.Squared())[
            "alpha"
        ]  # the bracket of Eq. 13
        t = np.array([10, 1e3, 1e5])
        assert law.sf(t) == pytest.approx((1 + np.log(t / 6.0034) / rate) ** -(8 + 1.78), rel=1e-3)

    def test_the_noninformative_prior_needs_two_failures(self):
        prior = cs.priors.PowerGamma(-1, 0, 1, np.inf)
        assert np.isfinite(cs.Pareto(cs.Surv([6.1, 6.2, 6.5], [1, 1, 0])).bayes(prior).estimate()).all()
        with pytest.raises(cs.EstimationError, match="improper"):
            cs.Pareto(cs.Surv([6.1, 6.5, 6.5], [1, 0, 0])).bayes(prior)
