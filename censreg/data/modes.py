"""Read the causes of failure, and give a model's family a mode for each."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from censreg.counts import MASKED
from censreg.data.columns import column_name
from censreg.data.responses import Response
from censreg.errors import DataError, warn
from censreg.families.base import Family
from censreg.families.composite.competing import Competing
from censreg.limits import check_limit
from censreg.numerics import Array

#: Labels that are unlikely to be the names of modes.
_SURVIVOR = re.compile(r"(right[ _-]?)?censor(ed)?|suspen(ded|sion)|surviv(ed|or)|run[ _-]?out|alive|working|none|ok|0")
_UNKNOWN = re.compile(r"unknown|masked|undetermined|missing|n/?a|nan|\?+|-+|\*")


def label_of(mode: object) -> str:
    """Return the text by which a mode is known. A blank in a column of codes makes 1 into 1.0, which is still "1"."""
    if isinstance(mode, float | np.floating) and float(mode).is_integer():
        mode = int(mode)
    return str(mode).strip()


def with_modes(family: Family, causes: pd.Series | None, response: Response) -> tuple[Family, Array | None]:
    """Return the family of the system, and the number of each row's mode. A survivor's cause is not read."""
    if causes is None:
        if family.modes:
            raise DataError(f"{family.name} needs the cause of each failure: give modes='name of the column'.")
        return family, None

    name = column_name(causes, "modes")
    failing = response._failing()
    places, labels = _coded(causes)
    seen = list(dict.fromkeys(labels[place] for place in np.unique(places[failing]) if labels[place]))
    if family.modes:
        _require_known(family, seen, name)
    else:
        _question_labels(seen, name)
        family = Competing(dict.fromkeys(seen, family))

    numbers = np.array([family.modes.index(label) if label in seen else MASKED for label in labels])
    codes = np.where(failing, numbers[places], MASKED)
    if type(response) is Response or "event" in response.constants:
        _question_blanks(codes, name, response.names["time"])
    return family, codes


def _coded(causes: pd.Series) -> tuple[Array, list[str]]:
    """Return each row's place in a list of the labels, in their order. A blank has the last, which is empty."""
    try:
        places, values = pd.factorize(causes, sort=True)
    except TypeError:  # labels of mixed types have no order
        places, values = pd.factorize(causes)
    return places, [*map(label_of, values), ""]


def _require_known(family: Family, seen: Sequence[str], column: str) -> None:
    for label in seen:
        if label not in family.modes:
            raise DataError(
                f"'{column}' has failures by {label!r}, but the model has only the modes "
                f"{', '.join(map(repr, family.modes))}. Give competing() a family for that one too; or, if the cause "
                "is not known, leave it blank."
            )


def _question_labels(seen: Sequence[str], column: str) -> None:
    if not seen:
        raise DataError(f"'{column}' names no cause for any failure, so there are no modes to fit. Leave out modes=.")
    check_limit("modes of failure", len(seen), f"Is '{column}' the column of causes? If so, join the rare ones.")
    for label in seen:
        if _SURVIVOR.fullmatch(label.lower()):
            warn(
                f"Units whose '{column}' is {label!r} count as failures by a mode of that name. If they are survivors, "
                "say so in the event of Surv(time, event)."
            )
        elif _UNKNOWN.fullmatch(label.lower()):
            warn(f"{label!r} in '{column}' is fitted as a mode of its own. A cause that is not known must be blank.")
    spellings: dict[str, str] = {}
    for label in seen:
        if (other := spellings.setdefault(label.casefold(), label)) != label:
            warn(f"{other!r} and {label!r} in '{column}' are fitted as two modes. If they are one, spell them alike.")


def _question_blanks(codes: Array, column: str, time: str) -> None:
    if blanks := int((codes == MASKED).sum()):
        warn(
            f"'{column}' is blank in {blanks} row(s), which count as failures of unknown cause. If they are "
            f"survivors, write Surv({time}, {column}.notna())."
        )
