"""Check the arguments of `study`, and label each truth, plan, estimator and loss."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from censreg.errors import DataError
from censreg.families.distribution import Distribution
from censreg.families.quantities import Quantity
from censreg.schemes import Scheme
from censreg.schemes.procedure import require_plan
from censreg.studies.custom import OwnFunction
from censreg.studies.likelihood import ML
from censreg.studies.samples import Estimator
from censreg.studies.tally import LossFunction
from censreg.studies.truths import Drawn

_T = TypeVar("_T")
#: One object, a list of them, or a dict from a label of any type to each.
Several: TypeAlias = _T | Sequence[_T] | Mapping[Any, _T]


def read_truths(truths: object) -> dict[Hashable, Distribution | Drawn]:
    """Return the truths by label."""
    return _labelled("truths", truths, _read_truth, repr)


def read_schemes(schemes: object) -> dict[Hashable, Scheme]:
    """Return the plans by label."""
    return _labelled("schemes", schemes, lambda scheme: require_plan(scheme, "simulate"), str)


def read_estimators(estimators: object) -> dict[Hashable, Estimator]:
    """Return the estimators by label."""
    return _labelled("estimators", ML() if estimators is None else estimators, _read_estimator, repr)


def read_losses(losses: object) -> dict[str, LossFunction]:
    """Return the losses by the name of the column that holds their risk."""
    if losses is None:
        return {}
    if not isinstance(losses, Mapping | list | tuple):
        return {"risk": _read_loss(losses)}
    labelled = _labelled("loss", losses, _read_loss, lambda loss: getattr(loss, "__name__", repr(loss)))
    return {f"risk_{label}": loss for label, loss in labelled.items()}


def read_quantities(
    quantities: Sequence[str | tuple[str, float]], truths: Iterable[Distribution | Drawn]
) -> list[tuple[str, float | None]]:
    """Return each quantity as the pair (which, at), having checked it against every truth."""
    pairs: list[tuple[str, float | None]] = []
    for given in [quantities] if isinstance(quantities, str) else quantities:
        pair: tuple[Any, ...] = (given, None)
        if not isinstance(given, str):
            pair = tuple(given) if isinstance(given, Iterable) else ()
        if len(pair) != 2 or np.ndim(pair[1]):
            raise DataError(
                f"Each of quantities must be a name or a pair, as in ['mean', ('survival', 100)]; got {given!r}."
            )
        pairs.append(pair)
    for truth in truths:
        for which, at in pairs:
            Quantity(truth.family, which, at)
    return pairs


def _labelled(
    name: str, given: object, read: Callable[[object], _T], label_of: Callable[[_T], str]
) -> dict[Hashable, _T]:
    """Accept one thing, a sequence of them, or a dict from label to thing."""
    items: dict[Hashable, _T] = {}
    if isinstance(given, Mapping):
        items = {label: read(value) for label, value in given.items()}
    else:
        for value in given if isinstance(given, list | tuple) else [given]:
            item = read(value)
            label = label_of(item)
            if label in items:
                label = f"{label} #{len(items) + 1}"
            items[label] = item
    if not items:
        raise DataError(f"{name} is empty.")
    return items


def _read_truth(truth: object) -> Distribution | Drawn:
    if isinstance(truth, Drawn):
        return truth
    if isinstance(truth, Distribution) and all(np.ndim(x) == 0 and np.isfinite(x) for x in truth.params.values()):
        return truth
    if isinstance(truth, Scheme):
        remedy = "The truths come first, and then the schemes."
    elif hasattr(truth, "get_distribution"):
        remedy = "For a fit, use its get_distribution(), at one row of covariates if it has any."
    elif isinstance(truth, type):
        remedy = "Give the model's parameters to its dist()."
    else:
        remedy = "For a scipy distribution, make a model of it with define_model."
    raise DataError(
        f"A truth must be one distribution, such as Weibull.dist(shape=2, scale=1), or a Drawn; got {truth!r}. {remedy}"
    )


def _read_estimator(estimator: object) -> Estimator:
    if isinstance(estimator, Estimator):
        return estimator
    if isinstance(estimator, type) or not callable(estimator):
        raise DataError(
            f"An estimator must be ML(), Spacings(), Bayes(...), EmpiricalBayes(...) or a function; got {estimator!r}."
        )
    return OwnFunction(estimator)


def _read_loss(loss: object) -> LossFunction:
    if isinstance(loss, type) or not callable(loss):
        raise DataError(f"A loss must be callable as loss(estimate, truth), such as Linex(0.5); got {loss!r}.")
    return loss
