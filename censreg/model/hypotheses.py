"""statsmodels' Wald tests, with p-values that hold their level with few failures."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import TypeAlias

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults
from statsmodels.stats.multitest import multipletests

from censreg.arguments import one_of, tail_levels
from censreg.errors import DataError, EstimationError
from censreg.inference.estimands import Contrasts
from censreg.inference.fit import Fit
from censreg.inference.hypotheses import TEST_METHODS, joint_pvalue, single_pvalues
from censreg.inference.intervals.base import Request
from censreg.inference.intervals.limits import confidence_limits
from censreg.model.base import ModelBase
from censreg.numerics import Array

#: Text such as "shape = 1", a matrix R for R @ params = 0, or a pair (R, q).
Hypotheses: TypeAlias = "str | Sequence[str] | ArrayLike | tuple[ArrayLike, ArrayLike]"


class WaldTests:
    """The methods of `LifetimeResults` that rest on the covariance of the estimates."""

    model: ModelBase
    _fit: Fit
    conf_int: Callable[[float], pd.DataFrame]

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> pd.DataFrame | Array:
        """Return the covariance of the estimates.

        Parameters
        ----------
        r_matrix : array_like, optional
            Return the covariance of ``r_matrix @ params`` instead.
        column : int or array_like of int, optional
            Return that of the parameters at these places alone.
        scale : float, optional
            Multiply by this.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        other : array_like, optional
            With `r_matrix`, return the covariance between ``r_matrix @ params`` and ``other @ params``.

        Returns
        -------
        DataFrame or ndarray
            Labelled, unless `r_matrix` or `column` is given.

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([10, 20, 60]).fit().cov_params().round(6).to_dict()
        {'scale': {'scale': 300.0}}
        """
        cov = self._unlabelled().cov_params(r_matrix, column, scale, cov_p, other)
        if r_matrix is None and column is None:
            return pd.DataFrame(cov, self.model.exog_names, self.model.exog_names)
        return cov

    def t_test(
        self, r_matrix: Hypotheses, cov_p: ArrayLike | None = None, use_t: bool | None = None, *, method: str = "auto"
    ) -> ContrastResults:
        """Test linear hypotheses one by one.

        The statistic is Wald's z. The p-values and the limits are by default those of the "auto" interval.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Text such as ``"shape = 1"``; a matrix R, for R @ params = 0; or a pair (R, q).
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        use_t : bool, optional
            Refer the statistic to Student's t rather than to the normal law.
        method : {"auto", "asymptotic"}
            "auto" holds its level with few failures. "asymptotic" refers the statistic to the normal law, and then
            rejects too often; `cov_p` and `use_t` imply it.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import censreg as cs
        >>> fluid = cs.datasets.load("fluid_progressive")
        >>> fit = cs.Weibull.from_formula("Progressive(time, removed) ~ 1", fluid).fit()
        >>> round(float(fit.t_test("shape = 1").pvalue), 2)
        0.6
        """
        matrix, values = self._constraints(r_matrix)
        tests = self._unlabelled().t_test((matrix, values), cov_p, use_t)
        if one_of("method", method, TEST_METHODS) == "asymptotic" or cov_p is not None or use_t:
            return tests
        return InvertedTests(tests, single_pvalues(self._fit, matrix, values), self, matrix)

    def wald_test(
        self,
        r_matrix: Hypotheses,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
        *,
        method: str = "auto",
    ) -> ContrastResults:
        """Test linear hypotheses jointly.

        The statistic is Wald's chi-square. The p-value is by default from the likelihood ratio, corrected for the plan.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Text such as ``"x = 0, z = 0"``; a matrix R, for R @ params = 0; or a pair (R, q).
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        invcov : array_like, optional
            The inverse covariance of the constraints, if it is already known.
        use_f : bool, optional
            Give the statistic as an F.
        df_constraints : int, optional
            The number of constraints; by default their rank.
        scalar : bool
            Whether the statistic is a number rather than an array.
        method : {"auto", "asymptotic"}
            "auto" holds its level with few failures. "asymptotic" refers the statistic to the chi-square or the F law,
            and then rejects too often; `cov_p`, `invcov` and `df_constraints` imply it.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import censreg as cs
        >>> fluid = cs.datasets.load("fluid_progressive")
        >>> fit = cs.Weibull.from_formula("Progressive(time, removed) ~ 1", fluid).fit()
        >>> round(float(fit.wald_test("shape = 1, scale = 10").pvalue), 2)
        0.96
        """
        matrix, values = as_given = self._constraints(r_matrix)
        if invcov is None:
            # Each constraint gets unit variance, or statsmodels' pseudo-inverse would drop the small ones.
            errors = np.sqrt(np.einsum("ij,jk,ik->i", matrix, self._fit.params_cov[0], matrix))
            matrix, values = matrix / errors[:, None], values / errors
        test = self._unlabelled().wald_test((matrix, values), cov_p, invcov, use_f, df_constraints, scalar)
        if one_of("method", method, TEST_METHODS) == "auto" and all(x is None for x in (cov_p, invcov, df_constraints)):
            test.pvalue = np.float64(joint_pvalue(self._fit, *as_given))
        return test

    def f_test(
        self,
        r_matrix: Hypotheses,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        *,
        method: str = "auto",
    ) -> ContrastResults:
        """Test linear hypotheses jointly, with Wald's statistic as an F.

        Parameters
        ----------
        r_matrix, cov_p, invcov, method
            As in `wald_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import censreg as cs
        >>> fit = cs.Weibull([10, 25, 31, 40, 44, 52]).fit()
        >>> round(float(fit.f_test("shape = 1").pvalue), 2)
        0.06
        """
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True, method=method)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, ArrayLike]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
        *,
        method: str = "auto",
    ) -> WaldTestResults:
        """Test each term of the formula, and of the ancillary formulas.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one column.
        extra_constraints : sequence of (str, array_like), optional
            Further tests, each a name and a matrix.
        combine_terms : sequence of str, optional
            For each of these, also test jointly all the terms whose names contain it.
        scalar : bool
            Accepted for statsmodels' sake; the statistics are always numbers.
        method : {"auto", "asymptotic"}
            As in `wald_test`.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its `table` has `statistic`, `pvalue` and `df_constraint`.

        Examples
        --------
        >>> import censreg as cs
        >>> data = {"time": [3, 5, 8, 9, 14, 20, 25, 41, 60], "lot": list("aaabbbccc")}
        >>> fit = cs.Weibull.from_formula("time ~ lot", data).fit()
        >>> int(fit.wald_test_terms().table.loc["lot", "df_constraint"])
        2
        """
        terms = self._term_columns()
        tests: dict[str, ArrayLike] = {name: x for name, x in terms.items() if len(x) > 1 or not skip_single}
        for part in combine_terms or ():
            matching = [matrix for name, matrix in terms.items() if part in name]
            tests[part] = np.vstack(matching or [terms[one_of("A combined term", part, terms)]])
        tests |= dict(extra_constraints or ())
        outcomes = [self.wald_test(matrix, method=method) for matrix in tests.values()]
        rows = [[float(test.statistic), float(test.pvalue), int(test.df_denom)] for test in outcomes]
        table = pd.DataFrame(rows, list(tests), ["statistic", "pvalue", "df_constraint"])
        return WaldTestResults(None, "chi2", None, table=table)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str = "auto",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
        *,
        correction: str = "hs",
    ) -> MultiCompResult:
        """Compare all pairs of levels of a categorical term.

        Parameters
        ----------
        term_name : str
            A term of the formula.
        method : {"auto", "asymptotic"}
            As in `t_test`. Any other name is read as the `correction`, as statsmodels does.
        alpha : float
            The level of the tests.
        factor_labels : sequence of str, optional
            Names for the levels.
        correction : str
            For the number of pairs, as in statsmodels' `multipletests`. The default is Holm and Sidak's.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
            Its `result_frame` has a row for each pair.

        Examples
        --------
        >>> import censreg as cs
        >>> data = {"time": [3, 5, 8, 9, 14, 20, 25, 41, 60], "lot": list("aaabbbccc")}
        >>> fit = cs.Weibull.from_formula("time ~ lot", data).fit()
        >>> list(fit.t_test_pairwise("lot").result_frame.index)
        ['b-a', 'c-a', 'c-b']
        """
        term, coding, levels = self._categorical_term(term_name)
        if factor_labels is not None:
            levels = list(factor_labels)
        if len(levels) != len(coding):
            raise DataError(f"factor_labels needs {len(coding)} labels.")
        pairs = list(combinations(range(len(levels)), 2))
        contrasts = np.array([coding[j] - coding[i] for i, j in pairs]) @ self._term_columns()[term_name]
        names = [f"{levels[j]}-{levels[i]}" for i, j in pairs]
        if method not in TEST_METHODS:
            method, correction = "auto", method
        tests = self.t_test(contrasts, method=method)
        frame = tests.summary_frame(xname=names, alpha=alpha)
        for name in [correction] if isinstance(correction, str) else correction:
            try:
                rejected, corrected, *_ = multipletests(np.atleast_1d(tests.pvalue), alpha, name)
            except ValueError:
                raise DataError(f"{name!r} is neither 'auto', 'asymptotic', nor a correction such as 'holm'.") from None
            frame[f"pvalue-{name}"], frame[f"reject-{name}"] = corrected, rejected
        return PairwiseTests(
            result_frame=frame, contrasts=contrasts, term=term, contrast_labels=names, term_encoding_matrix=coding
        )

    def _unlabelled(self) -> LikelihoodModelResults:
        """Return the plain results on which statsmodels' own tests run."""
        plain = LikelihoodModelResults(self.model, self._fit.params[0], self._fit.params_cov[0], use_t=False)
        plain.df_resid = self.model.df_resid
        return plain

    def _constraints(self, hypotheses: Hypotheses) -> tuple[Array, Array]:
        """Read linear hypotheses as the R and q of R @ params = q."""
        names = self.model.exog_names
        try:
            parsed = patsy.DesignInfo(names).linear_constraint(hypotheses)
        except (patsy.PatsyError, ValueError) as error:
            cause = getattr(error, "message", error)
            raise DataError(f"Cannot read the hypothesis: {cause}. The parameters are {names}.") from None
        irregular = self._fit.errors[0] == 0
        if (place := self._fit.boundary_place) is not None:
            irregular[place] = True
        involved = np.flatnonzero(irregular & parsed.coefs.any(axis=0))
        if len(involved):
            raise EstimationError(
                f"{names[involved[0]]} sits on a boundary, where a Wald test is invalid. Use its conf_int() instead."
            )
        return parsed.coefs, parsed.constants[:, 0]

    def _term_columns(self) -> dict[str, Array]:
        """Map each term of the right sides to the rows of the identity that pick its coefficients."""
        identity = np.eye(self.model.nparams)
        terms: dict[str, Array] = {}
        for position, design in self.model._inputs.designs.items():
            predictor = self._fit.likelihood.predictors[position]
            if not self._fit.likelihood.estimated(predictor.name):  # a later step of the stress
                continue
            prefix = self._fit.family.coefficient_prefix(predictor.name)
            if design.info is None:
                places = {name: slice(j, j + 1) for j, name in enumerate(design.names)}
            else:
                places = design.info.term_name_slices
            terms |= {prefix + term: identity[predictor.place][place] for term, place in places.items()}
        return terms

    def _categorical_term(self, name: str) -> tuple[patsy.Term, Array, list[str]]:
        """Return a term of one factor, the (levels, columns) matrix that codes it, and its levels."""
        family, designs = self._fit.family, self.model._inputs.designs
        categorical = {}
        for parameter in family.regressed_parameters:
            design = designs.get(family.parameters.index(parameter))
            if design is None or (info := design.info) is None:
                continue
            for term in info.terms:
                if len(term.factors) == 1 and info.factor_infos[term.factors[0]].categories:
                    categorical[family.coefficient_prefix(parameter) + term.name()] = term, info
        if name not in categorical:
            raise DataError(f"term_name must be a categorical term of the formula; those are {list(categorical)}.")
        term, info = categorical[name]
        (factor,) = term.factors
        coding = info.term_codings[term][0].contrast_matrices[factor].matrix
        return term, coding, list(info.factor_infos[factor].categories)


class InvertedTests(ContrastResults):  # type: ignore[misc]
    """statsmodels' z tests, with the p-values and the limits of the "auto" interval in place of Wald's."""

    def __init__(self, tests: ContrastResults, pvalues: Array, results: WaldTests, matrix: Array) -> None:
        self.__dict__.update(vars(tests), pvalue=np.squeeze(pvalues))
        # The results are kept rather than their fit, since they know how to pickle themselves.
        self._results, self._matrix = results, matrix

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the lower and the upper limit of each `effect`."""
        fit, matrix = self._results._fit, self._matrix
        limits = np.empty((len(matrix), 2))
        is_single = np.count_nonzero(matrix, axis=1) == 1
        if is_single.any():
            rows, places = np.nonzero(matrix * is_single[:, None])
            limits[rows] = np.sort(matrix[rows, places, None] * self._results.conf_int(alpha).to_numpy()[places])
        if not is_single.all():
            contrasts = Contrasts.of_params(fit.objective, matrix[~is_single, : fit.likelihood.size])
            limits[~is_single] = confidence_limits(fit, contrasts, "auto", Request(tail_levels(alpha))).single()
        return limits


class PairwiseTests(MultiCompResult):  # type: ignore[misc]
    """statsmodels' result, which can also be pickled: patsy's term cannot, so its name stands in for it."""

    def __getstate__(self) -> dict[str, object]:
        name = self.term if isinstance(self.term, str) else self.term.name()
        return vars(self) | {"term": name}
