"""Life data as they were read, ready for a model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from censreg.schemes import Scheme

NOT_USED = "not used"
_MOST_LISTED = 10


@dataclass(frozen=True, eq=False, repr=False)
class LifeData:
    """Life data, with the part that each column plays. `read_life_data` makes it.

    ``**data`` gives its arguments to `from_formula` or `compare`, and ``print(data)`` says how it was read.

    Attributes
    ----------
    formula : str
    data : DataFrame
        The columns of the response and the others that could be covariates. A file's rows are labelled by their line.
    weights, groups : Series or None
    scheme : Scheme or None
    missing : str
    columns : dict
        How each column of the source was read, in words.
    failures, survivors : float or None
        The units that the table lists; None if you wrote the left side of the formula.
    modes : Series or None
    steps : DataFrame or None
    ignore : list of str or None
        The columns of `data` that were accounted for, and that the formula leaves out.
    notes : tuple of str
        The rows that were left out, and whatever else there is to say of the reading.
    """

    formula: str
    data: pd.DataFrame
    weights: pd.Series | None
    groups: pd.Series | None
    scheme: Scheme | None
    missing: str
    columns: dict[str, str]
    failures: float | None
    survivors: float | None
    modes: pd.Series | None = None
    steps: pd.DataFrame | None = None
    ignore: list[str] | bool | None = True  # what a pickle from before this field opens with
    notes: tuple[str, ...] = ()

    def keys(self) -> list[str]:
        """Name the arguments that ``**data`` passes on.

        Returns
        -------
        list of str
            "formula", "data", and whichever of the model's other arguments are in use.

        Examples
        --------
        >>> import censreg as cs
        >>> cs.read_life_data({"hours": [10, 25], "qty": [3, 1]}).keys()
        ['formula', 'data', 'weights']
        """
        arguments = ("formula", "data", "weights", "groups", "scheme", "modes", "steps", "ignore")
        names = [name for name in arguments if getattr(self, name) is not None]
        return names if self.missing == "raise" else [*names, "missing"]

    def __getitem__(self, name: str) -> object:
        if name not in self.keys():
            raise KeyError(f"{name!r}. Pass the whole with two stars, as in cs.Weibull.from_formula(**data).")
        if name == "weights" and self.weights is not None and self.weights.name in self.data:
            return self.weights.name  # by which a report can repeat the call
        return getattr(self, name)

    def __repr__(self) -> str:
        return str(Reading(self.columns, self.failures, self.survivors, self.notes))


@dataclass(frozen=True)
class Reading:
    """How each column was read, and how many units failed and survived; ``str`` writes it out."""

    columns: Mapping[str, str]
    failures: float | None
    survivors: float | None
    notes: Sequence[str] = ()

    def __str__(self) -> str:
        if self.failures is None or self.survivors is None:
            lines = ["Read the columns:"]
        else:
            lines = [f"Read {_counted(self.failures, 'failure')} and {_counted(self.survivors, 'survivor')}:"]
        used = {name: part for name, part in self.columns.items() if part != NOT_USED}
        width = max(map(len, used), default=0)
        lines += [f"  {name:{width}}  {part}" for name, part in used.items()]
        unused = [name for name in self.columns if name not in used]
        if unused:
            more = ", ..." if len(unused) > _MOST_LISTED else ""
            lines.append(f"  Not used: {', '.join(unused[:_MOST_LISTED])}{more}")
        return "\n".join([*lines, *(f"  {note}" for note in self.notes)])


def whole_if_possible(count: float) -> float:
    """Return a number of units as an int, unless fractional weights made it a fraction."""
    return int(count) if float(count).is_integer() else float(count)


def _counted(number: float, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:.15g} {noun}s"
