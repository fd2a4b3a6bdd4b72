"""The record of a family: a built-in one by name, a user's own by what tells it from another."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy

import numpy as np

from censreg.arguments import one_of
from censreg.errors import DataError, spelt
from censreg.families.base import Family
from censreg.families.composite.base import Composite
from censreg.families.composite.competing import Competing
from censreg.families.composite.limited import LimitedFailure
from censreg.families.composite.mixture import Mixture
from censreg.families.composite.shifted import Shifted
from censreg.families.custom import CustomFamily
from censreg.families.links import IDENTITY, LOGIT
from censreg.model import composites
from censreg.model.classes import MODELS
from censreg.model.model import LifetimeModel
from censreg.numerics import Array, quiet
from censreg.saving.values import Entries, Json, Writer

_MAKERS: dict[type, str] = {
    Shifted: "shifted",
    LimitedFailure: "limited_failure",
    Mixture: "mixture",
    Competing: "competing",
}


def write_family(model_class: type[LifetimeModel], write: Writer) -> Entries:
    """Describe the family of a model class."""
    family = model_class.family
    recipe = _write_recipe(family)
    record = {"name": family.name, "built_in": recipe is not None, **_outline(family)}
    if recipe is None:
        record["log_survival"] = write(_log_survival(family))
    elif isinstance(family, Composite):
        record["made_by"] = recipe
    is_ours = recipe is not None and model_class is _read_recipe(recipe)
    if not is_ours and write.attached is not None:
        record["class"] = write.attach(model_class)
    return record


def _write_recipe(family: Family) -> Json:
    """Return a built-in family's name, or the function that makes it with its arguments; None for a user's own."""
    if not isinstance(family, Composite):
        return next((name for name, model in MODELS.items() if model.family is family), None)
    parts = [_write_recipe(part.family) for part in family.parts]
    return None if None in parts else {"function": _MAKERS[type(family)], "of": parts, "modes": list(family.modes)}


def _read_recipe(recipe: Json) -> type[LifetimeModel]:
    if isinstance(recipe, str):
        if recipe not in MODELS:
            raise DataError(f"It uses the family {recipe!r}, which this release lacks. Upgrade censreg.")
        return MODELS[recipe]
    parts = [_read_recipe(part) for part in recipe["of"]]
    if recipe["function"] == "competing":
        return composites.competing(dict(zip(recipe["modes"], parts, strict=True)))
    maker: Callable[..., type[LifetimeModel]] = getattr(
        composites, one_of("function", recipe["function"], _MAKERS.values())
    )
    return maker(*parts)


def read_family(record: Entries, given: object) -> type[LifetimeModel]:
    """Return the model class: the one `given`, the one that pickle carried, or the built-in one."""
    name, built_in = record["name"], record["built_in"]
    ours = _read_recipe(record.get("made_by", name)) if built_in else None
    model_class = given or record.get("class") or ours
    if model_class is None:
        raise DataError(
            f"It uses the user-defined family {name!r}. Define it again, and "
            f"{spelt('pass it to load as model=', 'load the file in Python')}."
        )
    if not isinstance(model_class, type) or not issubclass(model_class, LifetimeModel):
        raise DataError(f"model must be a class such as define_model returns, not {model_class!r}.")
    family = model_class.family
    outline = {key: record[key] for key in ("parameters", "regressed", "unbounded", "logit") if key in record}
    if outline != _outline(family):
        is_same = False
    elif ours is not None:
        is_same = family == ours.family
    else:
        is_same = np.allclose(_log_survival(family), record["log_survival"], rtol=1e-8, atol=1e-12, equal_nan=True)
    if not is_same:
        raise DataError(f"It was saved with the family {name!r}, {outline}; {model_class.__name__} is another law.")
    return model_class


def tolerated(family: Family) -> tuple[Family, list[str]]:
    """Return the family for a stored result, and a warning for each part of it whose formulas disagree.

    Releases before 2.0.0 fitted such formulas. Their results get a copy that does not refuse, while the user's
    class still does.
    """
    doubts = []

    def lenient(part: Family) -> Family:
        if isinstance(part, Composite):
            return part.with_parts(lenient)
        if not (isinstance(part, CustomFamily) and part.formulas_disagree):
            return part
        definition = part.definition
        doubts.append(
            f"{part.name}'s {definition.density_name} is not the density of its {definition.survival_name}, so this "
            "result is wrong. It opens as it was saved. Correct one of the two, and fit again; check_model says where "
            "they part."
        )
        duplicate = copy(part)
        duplicate.formulas_disagree = False
        return duplicate

    changed = lenient(family)
    return changed if doubts else family, list(dict.fromkeys(doubts))


def _outline(family: Family) -> Entries:
    """Name the parameters, and those whose link is not the log."""
    unbounded = sorted(name for name in family.parameters if family.link_of(name) is IDENTITY)
    fractions = sorted(name for name in family.parameters if family.link_of(name) is LOGIT)
    outline = {"parameters": list(family.parameters), "regressed": family.regressed, "unbounded": unbounded}
    return outline | {"logit": fractions} if fractions else outline


@quiet
def _log_survival(family: Family) -> Array:
    """Evaluate the law at points that the format fixes."""
    if isinstance(family, Composite):
        return np.concatenate([_log_survival(part.family) for part in family.parts])
    params = []
    for place, name in enumerate(family.parameters):
        value = 1.25 + 0.125 * place
        params.append(np.full((1, 1), 1 / value if family.link_of(name) is LOGIT else value))
    return np.ravel(family.logsf(np.array([[0.3, 0.8, 1.9]]), *params))
