"""The fingerprint by which release 1.1.0 recognised a study's checkpoint.

It is today's, unless a function of the user's reaches one of censreg's objects, such as a pilot fit. That release
digested such an object's whole record, or all its attributes, and both have gained entries since.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

from censreg.data.formulas.evaluation import TODAY
from censreg.data.responses import Response
from censreg.model.saveable import Saveable
from censreg.planning.evaluation import Evaluation
from censreg.saving.record import sealed

_LATER_ATTRIBUTES = ("_assumes_failures", "_promise")


def as_in_release_1_1(value: object, parts: Sequence[Any]) -> Sequence[object]:
    """Turn the parts of an object, which follow what pickle would keep of it, into those that it had then."""
    if not isinstance(value, Saveable | Response | Evaluation):
        return parts
    label, cls, build, arguments, state, *contents = parts
    if isinstance(value, Saveable):
        text, attached = arguments
        arguments = _in_format_3(text), attached
    else:
        state = {name: part for name, part in state.items() if name not in _LATER_ATTRIBUTES}
    return [label, cls, build, arguments, state, *contents]


def _in_format_3(text: str) -> str:
    record = json.loads(text) | {"format": 3, "written_by": "1.1.0"}
    del record["checksum"]
    if record["kind"] == "fit":
        del record["state"]["clusters"]
    if (formula := record["model"]["formula"]) is not None:
        del formula["levels"]
        if formula["operators"] == TODAY.name:
            formula["operators"] = "r"
    return sealed(record)
