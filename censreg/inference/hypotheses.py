"""P-values of linear hypotheses, R @ params = q, that hold their level with few failures.

One constraint is tested by inverting the "auto" interval, so that the two always agree. Several are tested by the
likelihood ratio with Skovgaard's (2001) adjustment, which is to the chi-square what r* is to the normal law.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from censreg.errors import DataError, EstimationError
from censreg.families.links import LOG
from censreg.inference.calibration.plans import outcomes_at, regular_fit
from censreg.inference.covariance import with_inverse_information
from censreg.inference.estimands import Contrasts
from censreg.inference.fit import Fit
from censreg.inference.intervals.auto import choose
from censreg.inference.intervals.irregular import WIDENED, widened_pvalue
from censreg.inference.intervals.normal import ON_LINK_SCALE
from censreg.inference.intervals.robust import JACKKNIFE, WIDER_OF_TWO
from censreg.inference.jackknife import Jackknife
from censreg.likelihood.constrained import Pull, constrained_peak
from censreg.numerics import Array, quiet

#: How a p-value is found: to agree with the "auto" interval, or from the normal or chi-square law of its statistic.
TEST_METHODS = ("auto", "asymptotic")
#: Below this the likelihood ratio is far from significant, and its adjustment is 0 / 0.
_LEAST_RATIO = 0.1


class Hypothesis(NamedTuple):
    """That each of the `contrasts` has its one of `values`. One that is not finite is out of its range."""

    contrasts: Contrasts
    values: Array

    @classmethod
    def linear(cls, fit: Fit, matrix: Array, values: Array) -> Hypothesis:
        """Read R @ params = q for the lifetime parameters. Where it can, it takes a row to the links' scale."""
        links = fit.objective.parametrisation.links
        contrasts, aims = Contrasts.of_params(fit.objective, matrix), values.astype(float)
        on_coefficients, on_params = contrasts.on_coefficients, contrasts.on_params
        for row, weights in enumerate(matrix):
            used = np.flatnonzero(weights)
            if len(used) == 1:
                on_coefficients[row], on_params[row] = weights != 0, 0.0
                aims[row] = links[used[0]](values[row] / weights[used[0]])
            elif (
                len(used) == 2 and all(links[x] is LOG for x in used) and values[row] == 0 and weights[used].prod() < 0
            ):
                # a x = b y is log x - log y = log b - log a.
                signs = np.sign(weights)
                on_coefficients[row], on_params[row], aims[row] = signs, 0.0, -signs[used] @ np.log(abs(weights[used]))
        return cls(contrasts, aims)

    def take(self, rows: Array) -> Hypothesis:
        """Keep some of the constraints."""
        return Hypothesis(self.contrasts.take(rows), self.values[rows])

    def pulls(self, fit: Fit) -> list[Pull]:
        """Return the constraints as a climb takes them."""
        errors = self.contrasts.error(fit.beta, fit.cov)[0]
        rows = np.arange(len(self.values))[:, None]
        return [Pull(self.contrasts.target(row), self.values[row], errors[row]) for row in rows]


@quiet
def single_pvalues(fit: Fit, matrix: Array, values: Array) -> Array:
    """Return the two-sided p-value of each row of R @ params = q."""
    size = fit.likelihood.size
    of_plan = _rows_about_the_plan(matrix, size)
    pvalues = np.empty(len(matrix))
    if not of_plan.all():
        pvalues[~of_plan] = _inverted(fit, Hypothesis.linear(fit, matrix[~of_plan, :size], values[~of_plan]))
    if of_plan.any():
        pvalues[of_plan] = removal_pvalues(fit, values[of_plan] / matrix[of_plan, size])
    return pvalues


@quiet
def joint_pvalue(fit: Fit, matrix: Array, values: Array) -> float:
    """Return the p-value of all the rows of R @ params = q together."""
    size = fit.likelihood.size
    of_plan = _rows_about_the_plan(matrix, size)
    pvalues, dfs = [], []
    if not of_plan.all():
        hypothesis = independent(fit, Hypothesis.linear(fit, matrix[~of_plan, :size], values[~of_plan]))
        pvalues.append(pvalue_of(fit, hypothesis))
        dfs.append(len(hypothesis.values))
    if of_plan.any():
        pvalues.append(single_pvalues(fit, matrix[of_plan], values[of_plan])[0])
        dfs.append(1)
    return combined(pvalues, dfs)


def combined(pvalues: list[float], dfs: list[int]) -> float:
    """Join independent tests, as of the lifetimes and of the removals, by adding up their chi-squares."""
    return float(pvalues[0] if len(dfs) == 1 else special.chdtrc(sum(dfs), special.chdtri(dfs, pvalues).sum()))


def independent(fit: Fit, hypothesis: Hypothesis) -> Hypothesis:
    """Drop the constraints that follow from the others."""
    gradients = hypothesis.contrasts.gradients(fit.beta)[0] * fit.likelihood.units(fit.beta)
    gradients /= np.linalg.norm(gradients, axis=1, keepdims=True)
    _, triangle, order = linalg.qr(gradients.T, mode="economic", pivoting=True)
    rank = (np.abs(triangle.diagonal()) > 1e-10).sum()
    return hypothesis.take(np.sort(order[:rank]))


@quiet
def pvalue_of(fit: Fit, hypothesis: Hypothesis) -> float:
    """Test independent constraints together, in the way that goes with the fit's "auto" interval."""
    df = len(hypothesis.values)
    if not np.isfinite(hypothesis.values).all():
        return 0.0
    if df == 1:
        return float(_inverted(fit, hypothesis)[0])
    ((method, _),) = choose(fit)
    if method is JACKKNIFE:
        return _by_jackknife(fit, hypothesis)
    if method is WIDENED:
        return widened_pvalue(fit, hypothesis.pulls(fit))
    if method is not ON_LINK_SCALE and method is not WIDER_OF_TWO:
        return float(special.chdtrc(df, _adjusted_ratio(fit, hypothesis)))
    by_wald = float(special.chdtrc(df, _wald_statistic(fit, hypothesis, fit.cov)))
    return by_wald if method is ON_LINK_SCALE else max(by_wald, pvalue_of(with_inverse_information(fit), hypothesis))


def _inverted(fit: Fit, hypothesis: Hypothesis) -> Array:
    """Return the least `alpha` at which each value lies outside its "auto" interval."""
    ((method, _),) = choose(fit)
    possible = np.flatnonzero(np.isfinite(hypothesis.values))
    pvalues = np.zeros(len(hypothesis.values))
    if len(possible):
        pvalues[possible] = 2 * special.ndtr(-np.abs(method.roots(fit, *hypothesis.take(possible))))
    return pvalues


def _rows_about_the_plan(matrix: Array, size: int) -> Array:
    of_plan = np.asarray(matrix[:, size:].any(axis=1))
    if (of_plan & matrix[:, :size].any(axis=1)).any():
        raise DataError(
            "A constraint that joins p with a lifetime parameter has a test with method='asymptotic' alone."
        )
    return of_plan


def removal_pvalues(fit: Fit, probabilities: Array) -> Array:
    """The exact binomial test, which Clopper and Pearson's interval inverts."""
    (block,) = fit.objective.plan_blocks
    if ((probabilities < 0) | (probabilities > 1)).any():
        raise DataError("p is a probability, so a value outside 0 to 1 cannot be tested.")
    at_least = special.betainc(block.taken, block.passed + 1, probabilities)
    at_most = special.betainc(block.passed, block.taken + 1, 1 - probabilities)
    return np.minimum(2 * np.minimum(at_least, at_most), 1.0)


def _wald_statistic(fit: Fit, hypothesis: Hypothesis, cov: Array) -> float:
    contrasts, values = hypothesis
    errors = contrasts.error(fit.beta, cov)[0]
    distances = (contrasts.value(fit.beta)[0] - values) / errors
    gradients = contrasts.gradients(fit.beta)[0] / errors[:, None]
    return float(distances @ np.linalg.pinv(gradients @ cov[0] @ gradients.T, hermitian=True) @ distances)


def _by_jackknife(fit: Fit, hypothesis: Hypothesis) -> float:
    """Wald's statistic with the jackknife's covariance, referred to Hotelling's T-square."""
    jackknife, df = Jackknife.of(fit), len(hypothesis.values)
    errors, _ = jackknife.errors(fit, hypothesis.contrasts)
    if df >= jackknife.clusters or np.isinf(errors).any():
        raise EstimationError(
            f"{jackknife.clusters} clusters cannot test these {df} constraints together: that needs more clusters than "
            "constraints, and no coefficient that rests on one cluster. Test fewer at once, or fit without clusters."
        )
    wishart_df = max(jackknife.joint_df(hypothesis.contrasts.gradients(fit.beta)[0] / errors[:, None]), df)
    spare = wishart_df - df + 1
    statistic = _wald_statistic(fit, hypothesis, jackknife.cov)
    return float(special.fdtrc(df, spare, statistic * spare / (wishart_df * df)))


def _adjusted_ratio(fit: Fit, hypothesis: Hypothesis) -> float:
    """Skovgaard's (2001) w* = w (1 - log(gamma) / w)^2, for the likelihood ratio w of d constraints.

    With a hat for the maximum and a tilde for the constrained one, i and j for the expected and the observed
    information, U for the score, and S and q as in `modified_root`,

        gamma = sqrt(|i~| |i^| |j~|_n / |i~ S^-1 j^ i^^-1 S|_n) / |S|
                * (U' S^-1 i^ j^^-1 S i~^-1 U)^(d/2) / (w^(d/2 - 1) U' S^-1 q),

    where |.|_n is the determinant along the directions that the constraints leave free.
    """
    regular, pulls, df = regular_fit(fit), hypothesis.pulls(fit), len(hypothesis.values)
    if not regular.ok[0]:
        return 0.0
    likelihood, best, first = regular.likelihood, regular.beta, np.zeros(1, int)
    null = constrained_peak(likelihood, best, pulls)
    ratio = max(2 * float(likelihood.value(best)[0] - null.value[0]), 0.0)
    if ratio < _LEAST_RATIO or not null.converged[0]:
        return ratio

    ((_, replay),) = fit.objective.experiment.evident_replays()
    at_best, at_null = (outcomes_at(fit, regular, replay, _with_threshold(fit, x)) for x in (best, null.beta))
    (phi_best,), (expected,) = at_best.canonical(first, best)
    (phi_null,), (mixed,) = at_best.canonical(first, null.beta)
    _, (expected_at_null,) = at_null.canonical(first, null.beta)
    observed = -likelihood.derivatives(best).hessian[0]

    # At a constrained maximum the score is a sum of the constraints' gradients, whose weights are the multipliers.
    _, (score,), (hessian,) = likelihood.derivatives(null.beta)
    constraints = [pull.target.derivatives(likelihood, null.beta) for pull in pulls]
    units = likelihood.units(null.beta)[0]
    gradients = np.vstack([x.score for x in constraints]) * units
    lengths = np.linalg.norm(gradients, axis=1)
    multipliers = np.linalg.lstsq(gradients.T / lengths, score * units, rcond=None)[0] / lengths
    observed_at_null = sum(x * y.hessian[0] for x, y in zip(multipliers, constraints, strict=True)) - hessian
    free = units[:, None] * np.linalg.svd(gradients / lengths[:, None])[2][df:].T

    solve = np.linalg.solve
    try:
        carried = expected_at_null @ solve(mixed, observed @ solve(expected, mixed))
        score_statistic = score @ solve(carried, score)
        slope = score @ solve(mixed, phi_best - phi_null)
    except np.linalg.LinAlgError:  # so far from the maximum that the plan has no failures
        return ratio
    log_gamma = (_log_det(expected_at_null) + _log_det(expected)) / 2 - _log_det(mixed)
    log_gamma += (_log_det(free.T @ observed_at_null @ free) - _log_det(free.T @ carried @ free)) / 2
    log_gamma += df / 2 * np.log(score_statistic) - (df / 2 - 1) * np.log(ratio) - np.log(slope)
    return float(ratio * max(1 - log_gamma / ratio, 0.0) ** 2) if np.isfinite(log_gamma) else ratio


def _with_threshold(fit: Fit, beta: Array) -> Array:
    """Put back the threshold that the regular likelihood holds."""
    return beta if fit.threshold is None else np.insert(beta, fit.threshold.place, fit.threshold.ceiling, axis=1)


def _log_det(matrix: Array) -> float:
    sign, log_size = np.linalg.slogdet(matrix)
    return float(log_size if sign > 0 else np.nan)
