"""Give every column of a table its part: response, covariate, quantity, group, or none."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from censreg.arguments import one_of
from censreg.data.formulas.terms import has_dot
from censreg.data.formulas.tokens import split_formula
from censreg.data.formulas.unused import is_named_as_status
from censreg.errors import DataError, warn
from censreg.numerics import Array
from censreg.reading.recognition import headers, sources
from censreg.reading.recognition.formula_text import names_in, question_left_side
from censreg.reading.recognition.labels import Outcome
from censreg.reading.recognition.response import Choices, LeftSide, ResponseFinder
from censreg.reading.recognition.result import NOT_USED, LifeData, whole_if_possible
from censreg.reading.recognition.status import question_covariates
from censreg.reading.recognition.truncation import refuse_truncation
from censreg.reading.recognition.weights import find_weights, may_be_weights
from censreg.reading.table import TableFile
from censreg.schemes import FirstFailure, Scheme

_GROUPS = "labels of separate tests"
_MODES = "cause of failure"


def choices_of(time: object, status: object, failed: object, cutoff: str | None = None) -> Choices:
    """Read the arguments that name the response."""
    times = [] if time is None else _listed(time)
    if not all(isinstance(name, str) for name in times) or not isinstance(status, str | None):
        raise DataError("time= and status= take the names of columns, not their values.")
    return Choices(tuple(map(str, times)), status, None if failed is None else _listed(failed), cutoff)


def _listed(value: object) -> list[object]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


@dataclass(frozen=True)
class Request:
    """The arguments of `read_life_data` that do not concern the file.

    Attributes
    ----------
    ancillary : sequence of str
        Further right sides, whose columns are covariates too.
    steps : DataFrame or None
        The profile of a step-stress test, under the headers that it came with.
    """

    formula: str | None
    choices: Choices
    weights: str | None = None
    groups: str | None = None
    scheme: Scheme | None = None
    missing: str = "raise"
    ancillary: Sequence[str] = ()
    modes: str | None = None
    steps: pd.DataFrame | None = None

    def read(self, source: TableFile | pd.DataFrame) -> LifeData:
        """Give every column of a table its part."""
        typed_left, right = self._sides()
        marked = self._load(source, names_in([typed_left, right, *self.ancillary]), with_marks=not typed_left)
        frame = marked.frame

        # What the user named comes first, then the response, then whatever else is known by its name.
        in_left = headers.find_columns(frame, names_in([typed_left]))
        covariates = headers.find_columns(frame, names_in([right, *self.ancillary]))
        parts = dict.fromkeys(covariates.values(), "covariate") | dict.fromkeys(in_left.values(), "in the response")
        weights = None if self.weights is None else headers.named_column(frame, self.weights, "weights")
        groups = None if self.groups is None else headers.named_column(frame, self.groups, "groups")
        modes = None if self.modes is None else headers.named_column(frame, self.modes, "modes")
        left = None
        if not typed_left:
            reserved = {*parts, *filter(None, (weights, groups)), "group_size"}
            left = ResponseFinder(frame, marked.marks, self.choices, reserved, modes).find()
            parts |= left.parts
        if modes is not None:
            parts[modes] = f"{parts[modes]}; {_MODES}" if modes in parts else _MODES
        if self.groups is None and "group" in frame and (left is None or "group" not in left.parts):
            groups = "group"
        if groups is not None:
            parts[groups] = f"{parts[groups]}; {_GROUPS}" if groups in parts else _GROUPS
        scheme = self.scheme
        if "group_size" in frame and "group_size" not in parts:
            scheme = _with_group_size(scheme, frame["group_size"])
            parts["group_size"] = "units in each group" if hasattr(scheme, "group_size") else NOT_USED

        unused = frame[[name for name in frame if name not in parts and name != weights]]
        if self.weights is None:
            counts_units = "Progressive" in typed_left if left is None else left.counts_units
            weights = find_weights(unused, counts_units=counts_units, left_is_typed=left is None)
        if weights is not None:
            parts[weights] = "units on each row"
        _question_empty_columns(unused)
        if left is None:
            question_left_side(typed_left, in_left, unused)
        else:
            has_survivors = scheme is not None or bool((left.survivors > 0).any())
            refuse_truncation(unused, frame[left.time], has_survivors=has_survivors)
            if not has_survivors:
                question_covariates(frame[list(dict.fromkeys(covariates.values()))])
            if self.missing == "raise":
                _refuse_blank_status(left, frame, weights)
        data = _model_frame(marked, left, in_left | covariates, parts)
        if has_dot(right):  # which stands for all the other columns
            parts |= {name: "covariate" for name in data if name not in parts}
        else:  # an unused status has been judged here, and the model need not question it again
            data = data.drop(columns=[name for name in unused if name in data and is_named_as_status(name)])

        failures, survivors = _units(left, frame.get(weights), scheme)
        return LifeData(
            formula=f"{typed_left if left is None else left.text} ~ {right}",
            data=data,
            weights=frame.get(weights),
            groups=frame.get(groups),
            scheme=scheme,
            missing=self.missing,
            columns=marked.describe({name: parts.get(name, NOT_USED) for name in frame}),
            failures=failures,
            survivors=survivors,
            modes=frame.get(modes),
            steps=None if self.steps is None else _as_spelt(self.steps, [*names_in([right]), "start", groups]),
        )

    def _sides(self) -> tuple[str, str]:
        """Check the arguments, and return the two sides of the formula; the left may be empty."""
        one_of("missing", self.missing, ("raise", "drop"))
        formula = "~ 1" if self.formula is None else self.formula
        if isinstance(formula, str) and "~" not in formula:
            raise DataError(
                f"A formula has a '~' in it. Covariates follow it, as in formula={f'~ {formula}'!r}; the column of "
                "times is named with time=."
            )
        left, right = split_formula(formula)
        if left and self.choices != Choices():
            raise DataError(
                "time=, status=, failed= and cutoff= say what the left side of a formula says. Leave them out, or give "
                f"the right side alone: formula={f'~ {right}'!r}."
            )
        return left, right

    def _load(self, source: TableFile | pd.DataFrame, names: list[str], *, with_marks: bool) -> sources.MarkedFrame:
        named = self.choices.status, self.choices.cutoff, self.weights, self.groups, self.modes
        typed = [*names, *(name for name in named if isinstance(name, str))]
        time = [part for name in self.choices.time for part in (name, *name.split(","))]
        if isinstance(source, TableFile):
            marked = sources.from_file(source, time, typed, with_marks=with_marks)
            titles = [os.path.basename(source.path), *marked.frame]
        else:
            marked = sources.from_frame(source, time, typed, with_marks=with_marks)
            titles = list(marked.frame)
        if self.steps is None:
            _question_step_stress(titles)
        return sources.stack_lists(marked) if with_marks and self.choices == Choices() else marked


def _as_spelt(steps: pd.DataFrame, names: Iterable[str | None]) -> pd.DataFrame:
    """Give the columns of the steps the spelling that the formula and the data have for them."""
    steps = steps.rename(columns=str)
    found = headers.find_columns(steps, filter(None, names))
    return steps.rename(columns={column: name for name, column in found.items()})


def _refuse_blank_status(left: LeftSide, frame: pd.DataFrame, weights: str | None) -> None:
    """Speak of a blank under the status's own name, which the response may not have."""
    if left.status is None:
        return
    blank = (left.status.outcomes == Outcome.MISSING) & np.isnan(left.failures)
    if weights is not None:
        blank &= frame[weights].ne(0).to_numpy(dtype=bool, na_value=True)  # a row of no units needs no status
    if not blank.any():
        return
    name, labels = left.status.name, left.status.labels
    remedy = "Fill it in, or leave such rows out with missing='drop'."
    if len(labels.present) == 1:
        if Outcome.FAILED in left.status.meanings.values():
            outcome, failed = "survivor", labels.shown[labels.present.pop()]
        else:
            outcome, failed = "failure", "blank"
        remedy = f"If a blank is a {outcome}, give failed={failed!r}. If it is unknown, give missing='drop'."
    raise DataError(
        f"'{name}' is missing in row {frame.index[np.argmax(blank)]} ({blank.sum()} of {len(blank)} rows). {remedy}"
    )


def _question_empty_columns(unused: pd.DataFrame) -> None:
    """A status or a quantity without any values may have lost them on its way here."""
    for name in unused:
        if headers.is_usual(name) and name not in headers.TIME and unused[name].isna().all():
            warn(f"The column '{name}' is empty, and was not used.")


def _question_step_stress(names: list[str]) -> None:
    """Nothing in the numbers shows that the stress was raised during a test, but a name may."""
    for name in names:
        if headers.STEP_STRESS.search(name):
            warn(
                f"The name {name!r} suggests a step-stress test. Without its profile, in steps=, the fit describes "
                "the times under that one profile, and not the life at any one stress."
            )
            return


def _with_group_size(scheme: Scheme | None, column: pd.Series) -> Scheme | None:
    """Heed a column that marks a first-failure test, since every estimate depends on it."""
    sizes = column.dropna().unique().tolist()
    if scheme is None and len(sizes) == 1 and sizes != [1]:
        warn(f"By the column 'group_size', this is a first-failure test with groups of {sizes[0]}.")
        return FirstFailure(group_size=sizes[0])
    if sizes != [getattr(scheme, "group_size", 1)]:
        warn("The column 'group_size' is not used. For a first-failure test give scheme=FirstFailure(group_size=...).")
    return scheme


def _units(
    left: LeftSide | None, weights: pd.Series | None, scheme: Scheme | None
) -> tuple[float | None, float | None]:
    """Count the failures and the survivors of the rows that lack no value of the response."""
    if left is None:
        return None, None
    counts = np.array([left.failures, left.survivors])
    if weights is not None:
        counts = counts * pd.to_numeric(weights, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    failures, survivors = counts[:, np.isfinite(counts).all(axis=0)].sum(axis=1).tolist()
    # In a first-failure test the rows count groups, of which all but the first to fail survive.
    survivors = (failures + survivors) * (getattr(scheme, "group_size", None) or 1) - failures
    return whole_if_possible(failures), whole_if_possible(survivors)


def _others(marked: sources.MarkedFrame, parts: Mapping[str, str]) -> list[str]:
    """List the columns that could be covariates. Those that may count units have been judged, and are not."""
    return [
        name for name in marked.frame if name not in parts and name not in marked.marks and not may_be_weights(name)
    ]


def _model_frame(
    marked: sources.MarkedFrame, left: LeftSide | None, found: Mapping[str, str], parts: Mapping[str, str]
) -> pd.DataFrame:
    """Gather the response's columns, those `found` in the formula under its names for them, and the others."""
    frame = marked.frame
    others = _others(marked, parts)
    columns: dict[str, pd.Series | Array] = {}
    if left is not None:
        columns |= left.columns
        others = [name for name in others if name not in ("event", "failed", "removed")]  # or the model would object
    columns |= {name: frame[name] for name in others}
    columns |= {name: frame[column] for name, column in found.items()}
    arrays = {name: column.array if isinstance(column, pd.Series) else column for name, column in columns.items()}
    return pd.DataFrame(arrays, frame.index)
