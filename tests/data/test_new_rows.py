"""A prediction never depends on which other rows were asked for."""

from functools import cache

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import censreg as cs
from tests.data.frames import A, B, fit

NAMES = {
    "pd": pd,
    "patsy": patsy,
    "stats": stats,
    "centred": lambda x: x - x.mean(),
    "capped": lambda x: np.minimum(x, np.quantile(x, 0.95)),
    "arrhenius": lambda x: 11605 / (x + 273.15),
}
#: These keep what they learned from the fitted rows, or need nothing from them.
SETTLED = [
    "I(x - x.mean())",
    "I(x / max(x))",
    "I(x > np.median(x))",
    "I(x - x[g == 'p'].mean())",
    "I(x / x.iloc[0])",
    "patsy.center(x)",
    "poly(x, 3)",
    "ns(x, df=3)",
    "scale(log(x), scale=TRUE):g",
    "as.numeric(factor(g))",
    "as.numeric(interaction(x > 20, g))",
    "relevel(factor(g), 'q') + strata(x > 20)",
    "g.map(x.groupby(g, observed=True).mean()).astype(float)",
    "pd.cut(x, [0, 20, 50])",
    "C(x > 20) + offset(-log(x / min(x)))",
    "arrhenius(x)",
]
#: These are known at the fitted values only.
DEPENDENT = [
    "centred(x)",
    "capped(x)",
    "x.rank()",
    "stats.zscore(x)",
    "pd.cut(x, 3)",
    "pd.qcut(x, 2)",
    "x.groupby(g, observed=True).transform('mean')",
    "I(x * len(x))",
    "x.cumsum()",
    "x.diff().fillna(0)",
    "np.sort(x)",
    "I(x %in% (x + 1))",
]
ROW = st.tuples(st.sampled_from([*B.x, np.nan]) | st.integers(1, 45) | st.floats(1, 45), st.sampled_from("pqr"))
ROWS = st.lists(ROW, min_size=2, max_size=5)


@cache
def fitted(term):
    return fit(term, names=NAMES)


def medians(term, rows):
    try:
        return fitted(term).predict(pd.DataFrame(rows, columns=["x", "g"]), "median").to_numpy()
    except cs.DataError as error:
        if term in SETTLED or "depends on the other rows" not in str(error):
            raise
        return None


def assert_one_prediction(term, rows):
    together = medians(term, rows)
    if together is not None:
        assert_allclose(together, [medians(term, [row])[0] for row in rows], rtol=1e-10)


@pytest.mark.slow
@given(term=st.sampled_from(SETTLED + DEPENDENT), rows=ROWS)
def test_a_row_has_one_prediction_in_any_company(term, rows):
    assert_one_prediction(term, rows)


@pytest.mark.slow
@pytest.mark.parametrize("term", SETTLED + DEPENDENT)
@given(rows=ROWS)
def test_a_row_has_one_prediction_under_every_term(term, rows):
    assert_one_prediction(term, rows)


@pytest.mark.parametrize("term", SETTLED + DEPENDENT)
def test_the_fitted_frame_gets_its_fitted_values_and_a_part_of_it_no_others(term):
    expected = fitted(term).predict(which="median")
    assert_allclose(fitted(term).predict(B, "median"), expected)
    part = medians(term, B[["x", "g"]].iloc[[7, 2, 9]])
    if part is not None:
        assert_allclose(part, expected.iloc[[7, 2, 9]])


@pytest.mark.parametrize("term", ["I(x - x.mean())", "I(x / x.max())", "I(x - mean(x))", "patsy.center(x)"])
def test_summaries_keep_their_fitted_values(term):
    assert fit(term, A, NAMES).predict({"x": 5}, "median")[0] == pytest.approx(1170.077, abs=1e-3)


@pytest.mark.parametrize("term", DEPENDENT)
def test_a_term_that_needs_the_other_rows_is_refused_by_name(term):
    with pytest.raises(cs.DataError, match=r"center\(x\)") as refusal:
        fitted(term).predict(B.assign(x=B.x + 0.5))
    assert term.replace(" ", "") in str(refusal.value).replace(" ", "")


@pytest.mark.parametrize("term", ["bs(x, df=3)", "patsy.bs(x, 3)"])
def test_a_spline_gives_its_range(term):
    with pytest.raises(cs.DataError, match="5 is outside the fitted range, 10 to 36"):
        fit(term, names=NAMES).predict({"x": [5, 20]})
    assert fit("ns(x, df=3)").predict({"x": [5]}).notna().all()


@pytest.mark.parametrize("term", ["factor(x)", "C(x)", "ordered(x)", "strata(x)", "x.astype(str)"])
def test_levels_are_those_of_the_fit_whatever_type_the_new_column_has(term):
    results = fit(term, A)
    assert_allclose(results.predict({"x": [30.0, np.nan]}), [results.predict().iloc[-1], np.nan])
    with pytest.raises(cs.DataError, match="15.*a level that the fit has not seen"):
        results.predict({"x": [15]})


def test_the_covariates_of_a_frame_are_matched_by_name():
    results = cs.Weibull(cs.Surv(B.t, B.e), B[["x", "a"]].assign(one=1)).fit()
    expected = results.predict([[15, 0, 1]])
    assert_allclose(results.predict(pd.Series({"one": 1, "a": 0, "x": 15, "other": 7})), expected)
    assert_allclose(results.predict(pd.Series([15, 0, 1])), expected)
    with pytest.raises(cs.DataError, match="needs"):
        results.predict(pd.Series({"a": 0, "x": 15, "const": 1}))
    misnamed = pd.Series({"x": 15, "a": 0, "const": 1})
    with pytest.raises(cs.DataError, match=r"Rename them or.*to_numpy"):
        results.predict(misnamed)
    assert_allclose(results.predict(misnamed.to_numpy()), expected)


def test_a_series_is_the_column_of_a_single_covariate_unless_it_names_it():
    results = cs.Weibull(cs.Surv(B.t, B.e), B[["x"]], hasconst=False).fit()
    assert_allclose(results.predict(B.x), results.predict())
    assert_allclose(results.predict(B.iloc[3]), results.predict().iloc[3])
