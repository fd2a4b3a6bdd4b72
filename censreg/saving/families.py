"""The record of a family: a built-in one by name, a user's own by what tells it from another."""

from __future__ import annotations

from typing import Any

import numpy as np

from censreg.errors import DataError
from censreg.families.base import Family
from censreg.model.classes import MODELS
from censreg.model.model import LifetimeModel
from censreg.numerics import Array, quiet
from censreg.saving.values import Writer


def write_family(model_class: type[LifetimeModel], write: Writer) -> dict[str, Any]:
    """Describe the family of a model class."""
    family = model_class.family
    name = next((name for name, model in MODELS.items() if model.family is family), None)
    record = {"name": name or family.name, "built_in": name is not None, **_outline(family)}
    if name is None:
        record["log_survival"] = write(_log_survival(family))
    if model_class not in MODELS.values() and write.attached is not None:
        record["class"] = write.attach(model_class)
    return record


def read_family(record: dict[str, Any], given: Any) -> type[LifetimeModel]:
    """Return the model class: the one `given`, the one that pickle carried, or the built-in one."""
    name, built_in = record["name"], record["built_in"]
    model_class = given or record.get("class") or (MODELS.get(name) if built_in else None)
    if model_class is None and built_in:
        raise DataError(f"It uses the family {name!r}, which this release lacks. Upgrade censreg.")
    if model_class is None:
        raise DataError(f"It uses the user-defined family {name!r}. Define it again, and pass it to load as model=.")
    if not isinstance(model_class, type) or not issubclass(model_class, LifetimeModel):
        raise DataError(f"model must be a class such as define_model returns, not {model_class!r}.")
    family = model_class.family
    outline = {key: record[key] for key in _outline(family)}
    if outline != _outline(family) or not (
        family is MODELS[name].family
        if built_in
        else np.allclose(_log_survival(family), record["log_survival"], rtol=1e-8, atol=1e-12, equal_nan=True)
    ):
        raise DataError(f"It was saved with the family {name!r}, {outline}; {model_class.__name__} is another law.")
    return model_class


def _outline(family: Family) -> dict[str, Any]:
    return {"parameters": list(family.parameters), "regressed": family.regressed, "unbounded": sorted(family.unbounded)}


@quiet
def _log_survival(family: Family) -> Array:
    """Evaluate the law at points that format 1 fixes."""
    params = [np.full((1, 1), 1.25 + 0.125 * place) for place in range(len(family.parameters))]
    return np.ravel(family.logsf(np.array([[0.3, 0.8, 1.9]]), *params))
