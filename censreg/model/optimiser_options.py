"""The arguments that statsmodels documents for `fit`. They are accepted, and a misspelt one is not."""

from __future__ import annotations

from collections.abc import Mapping
from difflib import get_close_matches

from censreg.arguments import one_of
from censreg.errors import DataError

_OPTIMISERS = ("newton", "nm", "bfgs", "lbfgs", "powell", "cg", "ncg", "basinhopping", "minimize")
_WITHOUT_EFFECT = frozenset(
    """
    full_output retall skip_hessian warn_convergence fargs optim_hessian tol xtol ftol gtol avextol pgtol factr m
    maxfun norm epsilon approx_grad loglike_and_score start_direc fhess_p ridge_factor niter niter_success T stepsize
    interval minimizer seed min_method
    """.split()  # noqa: SIM905
)
_OWN = ("start_params", "method", "maxiter", "cov_type", "cov_kwds", "disp", "callback")
_OF_THE_MODEL = ("scheme", "groups", "weights", "fixed", "ancillary", "subset", "missing")


def check_optimiser_options(method: object, options: Mapping[str, object]) -> None:
    """Refuse what would otherwise be ignored although it asks for another result."""
    if method != "newton":
        _check_method(method)
    for name, value in options.items():
        if name == "use_t":
            if value:
                raise DataError(
                    "Student's t does not hold for censored lifetimes, so use_t must be False. With few failures, "
                    "use conf_int(method='auto')."
                )
        elif name in _OF_THE_MODEL:
            raise TypeError(f"{name}= belongs to the model, not to fit(): give it to from_formula or the constructor.")
        elif name not in _WITHOUT_EFFECT:
            similar = get_close_matches(name, [*_OWN, *sorted(_WITHOUT_EFFECT)], n=1)
            hint = f" Did you mean {similar[0]!r}?" if similar else ""
            raise TypeError(f"fit() got an unexpected keyword argument {name!r}.{hint}")


def _check_method(method: object) -> None:
    try:
        one_of("method", method.lower() if isinstance(method, str) else method, _OPTIMISERS)
    except DataError as error:
        raise DataError(
            f"{error} It names an optimiser, and fit() always gives the maximum-likelihood estimate. The method "
            "of an interval goes to conf_int(); for Bayes, use bayes(); for the product of spacings, fit_spacings()."
        ) from None
