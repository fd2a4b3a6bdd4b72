"""The lines of Python that repeat an analysis."""

from __future__ import annotations

import pprint
from collections.abc import Mapping

import numpy as np
import pandas as pd

from censreg.data.responses import Response
from censreg.families.base import Family
from censreg.families.composite.base import Composite
from censreg.model.access import inputs_of, objective_of
from censreg.model.classes import MODELS
from censreg.model.model import LifetimeModel
from censreg.model.results import LifetimeResults

#: The data of a fit to more rows than this are not written out.
_MOST_ROWS = 300


def class_text(family: Family) -> str:
    """Write the expression for a family's model class. A user's own family goes by its name."""
    if not isinstance(family, Composite):
        return f"cs.{family.name}" if family.name in MODELS else family.name
    parts = [class_text(part.family) for part in family.parts]
    if family.modes:
        parts = ["{" + ", ".join(f"{label!r}: {part}" for label, part in zip(family.modes, parts, strict=True)) + "}"]
    return f"cs.{family.name.partition('(')[0]}({', '.join(parts)})"


def python_lines(results: LifetimeResults, options: Mapping[str, object]) -> str:
    """Write the fit and the call of `report`, whose arguments other than the path are `options`."""
    model = results.model
    data, about = _data_arguments(model)
    arguments = [*data, *_settings(model)]
    maker = class_text(type(model).family) + ("" if inputs_of(model).formula is None else ".from_formula")
    covariance = "" if results.cov_type == "nonrobust" else f"cov_type={results.cov_type!r}"
    asked = "".join(f", {name}={value!r}" for name, value in options.items() if value is not None)
    return "\n".join(
        [
            "import censreg as cs",
            "",
            about,
            f"model = {maker}({', '.join(arguments)})",
            f"fit = model.fit({covariance})",
            f"fit.report('report.html'{asked})",
        ]
    )


def _data_arguments(model: LifetimeModel) -> tuple[list[str], str]:
    """Return the arguments that hold the data, and the lines that say what their names are."""
    inputs = inputs_of(model)
    by_row = {"groups": inputs.groups, "weights": inputs.weights, "modes": inputs.modes}
    given = [name for name, values in by_row.items() if values is not None]
    if inputs.formula is None:
        response = inputs.response
        columns = [name for name in response.columns if name not in response.constants]
        endog = "time" if type(response) is Response else f"cs.{type(response).__name__}({_by_name(columns)})"
        covariates = ["exog"] if inputs.designs else []
        return [endog, *covariates, *filter(None, [_by_name(given)])], "# The names stand for your own arrays."
    arguments, frame = [repr(inputs.formula.text), "data"], inputs.formula.frame.reset_index(drop=True)
    is_short = len(frame) <= _MOST_ROWS and all(map(_can_be_typed, frame.columns, frame.dtypes))
    for role in given:
        name = inputs.weights_name if role == "weights" else by_row[role].name  # type: ignore[union-attr]
        frame[name or role] = np.asarray(by_row[role])
        arguments.append(f"{role}={name or role!r}" if name or is_short else f"{role}={role}")
    if inputs.steps is not None:
        arguments.append(f"steps={inputs.steps.frame.to_dict('list')!r}")
    if inputs.formula.ancillary:
        arguments.append(f"ancillary={dict(inputs.formula.ancillary)!r}")
    if is_short:
        return arguments, _typed_out(frame)
    rows = "" if inputs.kept is None else f", cut down to the {inputs.kept.sum()} rows that were used"
    about = f"# data is your frame{rows}. If read_life_data() read it, it is the result's attribute data."
    return [*arguments, "ignore=True"], about


def _can_be_typed(name: object, dtype: np.dtype) -> bool:
    """Whether a list gives a column back. It would lose the order of categories."""
    return isinstance(name, str) and dtype.kind in "biufO" and not isinstance(dtype, pd.CategoricalDtype)


def _typed_out(frame: pd.DataFrame) -> str:
    """Write the rows as the model has them, so that the lines run by themselves, however the data were read."""
    columns = {name: [_plain(value) for value in column.tolist()] for name, column in frame.items()}
    text = pprint.pformat(columns, width=100, compact=True, sort_dicts=False)
    has_infinity = np.isinf(frame.select_dtypes("float").to_numpy()).any()
    return "inf = float('inf')\n" * bool(has_infinity) + "data = " + text.replace("\n", "\n" + " " * len("data = "))


def _plain(value: object) -> object:
    return None if pd.isna(value) else value if isinstance(value, bool | int | float) else str(value)


def _by_name(names: list[str]) -> str:
    return ", ".join(f"{name}={name}" for name in names)


def _settings(model: LifetimeModel) -> list[str]:
    has_plan = model.scheme is not None and not objective_of(model).observed.inferred
    return [*[f"scheme=cs.schemes.{model.scheme!r}"] * has_plan, *[f"fixed={dict(model.fixed)!r}"] * bool(model.fixed)]
