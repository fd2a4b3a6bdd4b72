"""The record of a formula: its text, its columns, and what it took from its caller."""

from __future__ import annotations

from types import ModuleType

from censreg.data.formulas.evaluation import TODAY
from censreg.data.formulas.formula import Formula, parse_sides
from censreg.errors import DataError
from censreg.saving.dialects import DIALECTS, without_nesting
from censreg.saving.known import known_name
from censreg.saving.references import LoadOptions, reference
from censreg.saving.trust import checked_formula
from censreg.saving.values import Entries, Unsaveable, Writer, read_value


def write_formula(formula: Formula, write: Writer) -> Entries:
    """Describe a formula."""
    constants, references = {}, {}
    for name, value in formula.variables.items():
        if known_name(value) or isinstance(value, ModuleType):  # pickle cannot carry a module either
            references[name] = reference(value)
            continue
        try:
            constants[name] = write(value)
        except Unsaveable:
            references[name] = reference(value)
    return {
        "text": formula.text,
        "ancillary": dict(formula.ancillary),
        "data": write(formula.frame),
        "covariates": list(formula.covariates),
        "constants": constants,
        "references": references,
        "operators": formula.sides.dialect.name,
        "dot": list(formula.sides.dot),
        "levels": [[code, write(levels)] for code, levels in formula.levels.items()],
    }


def read_formula(record: Entries | None, options: LoadOptions) -> Formula | None:
    """Read a formula and, unless it is trusted, check it."""
    if record is None:
        return None
    parts = read_value(record, options.attached)
    outside = {name: options.resolve(name, described) for name, described in parts["references"].items()}
    text, ancillary, frame = parts["text"], parts["ancillary"], parts["data"]
    variables = parts["constants"] | outside
    dot, levels = parts.get("dot", []), dict(parts.get("levels", []))
    dialect = DIALECTS[parts.get("operators", "python")]  # format 1 has no such key
    if dialect is not TODAY:
        text, ancillary = without_nesting(text), {name: without_nesting(side) for name, side in ancillary.items()}
    if options.trusted:
        sides = parse_sides(text, ancillary, frame.columns, variables, dot, dialect)
        return Formula(text, ancillary, frame, variables, sides, levels)
    given = [name for name in outside if name in options.namespace]
    return checked_formula(text, ancillary, frame, variables, dot, dialect, levels, given)


def outdated_meanings(formula: Formula, doubts_of_right_sides: list[str]) -> list[str]:
    """Return a warning if a formula from format 1 does not mean what it seems to."""
    if not formula.sides.dialect.python_only:
        return []
    try:
        doubts = [*formula.fit_left_side()[0].doubts, *doubts_of_right_sides]
    except DataError:  # the response is saved as values, and its formula may have needed rows that were dropped
        doubts = doubts_of_right_sides
    if not doubts:
        return []
    return [
        f"This formula was saved in format 1, and keeps the meaning that it had then. {' '.join(doubts)} If that was "
        "not meant, build the model again from the data."
    ]
