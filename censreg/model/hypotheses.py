"""Wald and likelihood-ratio tests, made safe for these models."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy
from scipy import special
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import MultiCompResult, WaldTestResults, t_test_multi

from censreg.arguments import one_of
from censreg.errors import DataError, EstimationError
from censreg.numerics import Array

if TYPE_CHECKING:
    from censreg.model.model import LifetimeModel
    from censreg.model.results import LifetimeResults

# Smaller families that lie in the interior of larger ones, with the shape at which they do.
_SPECIAL_CASES = {
    ("Exponential", "Weibull"): {"shape": 1.0},
    ("Exponential", "Gamma"): {"shape": 1.0},
    ("Exponential", "GeneralizedExponential"): {"shape": 1.0},
    ("Rayleigh", "Weibull"): {"shape": 2.0},
    ("LogLogistic", "BurrXII"): {"d": 1.0},
}


def plain_results(results: LifetimeResults) -> LikelihoodModelResults:
    """Return the unlabelled results on which statsmodels' own tests run."""
    plain = LikelihoodModelResults(results.model, results.params.to_numpy(), results.normalized_cov_params, use_t=False)
    plain.df_resid = results.df_resid
    return plain


def constraints(results: LifetimeResults, hypotheses: Any, *, rescale: bool = False) -> tuple[Array, Array]:
    """Read linear hypotheses. `rescale` gives each unit variance, or a pseudo-inverse would drop the small ones."""
    try:
        parsed = patsy.DesignInfo(results.model.exog_names).linear_constraint(hypotheses)
    except (patsy.PatsyError, ValueError) as error:
        cause = getattr(error, "message", error)
        raise DataError(
            f"Cannot read the hypothesis: {cause}. The parameters are {results.model.exog_names}."
        ) from None
    matrix, values = parsed.coefs, parsed.constants[:, 0]
    irregular = results.bse.to_numpy() == 0
    if results._boundary is not None:
        irregular[results._boundary] = True
    if (involved := irregular & matrix.any(axis=0)).any():
        name = results.params.index[involved][0]
        raise EstimationError(f"{name} sits on a boundary, where a Wald test is invalid. Use its conf_int() instead.")
    sizes = (
        np.sqrt(np.einsum("ij,jk,ik->i", matrix, results.normalized_cov_params, matrix))
        if rescale
        else np.ones(len(values))
    )
    return matrix / sizes[:, None], values / sizes


def _term_columns(results: LifetimeResults) -> dict[str, Array]:
    """Map each term of the right sides to the rows of the identity that pick its coefficients."""
    model, identity = results.model, np.eye(len(results.params))
    terms: dict[str, Array] = {}
    for index, design in model._designs.items():
        name, block = model.family.parameters[index], identity[model._layout.likelihood.slices[index]]
        prefix = "" if name == model.family.regressed else f"{name}:"
        places = (
            design.info.term_name_slices if design.info else {x: slice(j, j + 1) for j, x in enumerate(design.names)}
        )
        terms |= {prefix + term: block[place] for term, place in places.items()}
    return terms


def wald_test_terms(results: LifetimeResults, skip_single: bool, extra: Any, combine: Any) -> WaldTestResults:
    """See `LifetimeResults.wald_test_terms`."""
    terms = _term_columns(results)
    tests = {name: matrix for name, matrix in terms.items() if len(matrix) > 1 or not skip_single}
    for part in combine or ():
        matching = [matrix for name, matrix in terms.items() if part in name]
        tests[part] = np.vstack(matching or [terms[one_of("A combined term", part, terms)]])
    outcomes = {name: results.wald_test(matrix) for name, matrix in (tests | dict(extra or ())).items()}
    rows = [[float(x.statistic), float(x.pvalue), int(x.df_denom)] for x in outcomes.values()]
    return WaldTestResults(
        None, "chi2", None, table=pd.DataFrame(rows, list(outcomes), ["statistic", "pvalue", "df_constraint"])
    )


def t_test_pairwise(
    results: LifetimeResults, term_name: str, method: str, alpha: float, labels: Any
) -> MultiCompResult:
    """See `LifetimeResults.t_test_pairwise`."""
    model = results.model
    design = model._designs.get(model.family.parameters.index(model.family.regressed))
    info = None if design is None else design.info
    factors = {} if info is None else {term.name(): term for term in info.terms if len(term.factors) == 1}
    factors = {name: term for name, term in factors.items() if info.factor_infos[term.factors[0]].categories}  # type: ignore[union-attr]
    if info is None or term_name not in factors:
        raise DataError(f"term_name must be a categorical term of the formula; those are {list(factors)}.")
    term = factors[term_name]
    coding = info.term_codings[term][0].contrast_matrices[term.factors[0]].matrix
    levels = list(info.factor_infos[term.factors[0]].categories if labels is None else labels)
    if len(levels) != len(coding):
        raise DataError(f"factor_labels needs {len(coding)} labels.")
    pairs = list(combinations(range(len(levels)), 2))
    contrasts = np.array([coding[j] - coding[i] for i, j in pairs]) @ _term_columns(results)[term_name]
    names = [f"{levels[j]}-{levels[i]}" for i, j in pairs]
    frame = t_test_multi(results, contrasts, method=method, alpha=alpha, contrast_names=names)
    return MultiCompResult(
        result_frame=frame, contrasts=contrasts, term=term, contrast_labels=names, term_encoding_matrix=coding
    )


def same_data(first: LifetimeModel, second: LifetimeModel) -> bool:
    """Whether two models have the same likelihood terms, so that their log-likelihoods compare."""
    a, b = (model._sample.record for model in (first, second))
    a, b = (x.take(np.lexsort((x.time, x.source))) for x in (a, b))
    names = ("time", "failed", "removed", "source", "lower", "entry")
    same_kernel = first._removal == second._removal and first.nobs == second.nobs
    return same_kernel and all(np.array_equal(getattr(a, name), getattr(b, name)) for name in names)


def likelihood_ratio_test(full: LifetimeResults, restricted: LifetimeResults) -> tuple[float, float, int]:
    """See `LifetimeResults.compare_lr_test`."""
    large, small = full.model, restricted.model
    if not same_data(large, small):
        raise DataError("The two fits are not of the same rows in the same order, so their likelihoods do not compare.")
    if full.cov_type != "nonrobust" or restricted.cov_type != "nonrobust":
        raise DataError("A likelihood ratio ignores cov_type. Use wald_test with a robust covariance.")
    df, statistic = len(full.params) - len(restricted.params), 2 * (full.llf - restricted.llf)
    if df <= 0 or not _nested(restricted, full) or statistic < -1e-6:
        raise DataError(
            "The restricted model must be a special case of this one, inside its parameter space. Call the test on "
            "the larger model; rank other pairs by AIC."
        )
    if full._boundary is not None and restricted._boundary is None:
        raise EstimationError(
            f"{large.family.threshold} sits on a boundary, so the chi-square law fails. Use conf_int()."
        )
    statistic = max(statistic, 0.0)
    return statistic, float(special.chdtrc(df, statistic)), df


def _nested(restricted: LifetimeResults, full: LifetimeResults) -> bool:
    small, large = restricted.model, full.model
    implied = {} if small.family is large.family else _SPECIAL_CASES.get((small.family.name, large.family.name))
    if implied is None:
        return False
    held = small.fixed | implied
    if any(held.get(name) != value for name, value in large.fixed.items()):
        return False
    ones = np.ones((len(large._response), 1))
    columns = [
        {name: x._designs[i].matrix if i in x._designs else ones for i, name in enumerate(x.family.parameters)}
        for x in (small, large)
    ]
    if small.family.name == "LogLogistic" and implied:
        columns[0]["c"] = columns[0].pop("shape")
    for name, wide in columns[1].items():
        narrow, wide = columns[0].get(name, ones), np.linalg.qr(wide)[0]
        if (np.linalg.norm(narrow - wide @ (wide.T @ narrow), axis=0) > 1e-7 * np.linalg.norm(narrow, axis=0)).any():
            return False
    return True
