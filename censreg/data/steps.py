"""The stress profiles of a step-stress test, and the covariates that they give each unit in each step."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from censreg.data.columns import plain_column, to_floats
from censreg.data.formulas.formula import Covariates, Formula
from censreg.data.frames import read_frame, single_column
from censreg.errors import DataError, Remedy
from censreg.families.base import Family
from censreg.families.composite.stepped import under_steps
from censreg.numerics import Array

_EXAMPLE = "pd.DataFrame({'start': [0, 250], 'volts': [2, 3]})"


@dataclass(frozen=True)
class Steps:
    """A frame with a row for each step: its `start`, its covariates and, if profiles differ, its group.

    Attributes
    ----------
    group : str or None
        The name of the column of groups, if the frame has one.
    """

    frame: pd.DataFrame
    group: str | None = None

    @classmethod
    def read(cls, steps: object, groups: object) -> Steps:
        """Check and copy the argument `steps`. `groups` is the model's argument of that name."""
        try:
            given = read_frame(steps)
        except DataError:
            raise DataError(f"steps must be a frame with a row for each step, as in {_EXAMPLE}.") from None
        if "start" not in given.columns or not len(given):
            raise DataError(
                f"steps needs a column 'start', with the time at which each step begins, as in {_EXAMPLE}. It has "
                f"{list(given.columns)} and {len(given)} row(s)."
            )
        columns = {name: plain_column(single_column(given, name, "steps")).array for name in given.columns}
        frame = pd.DataFrame(columns).assign(start=to_floats(given["start"], "start"))
        name = groups if isinstance(groups, str) else getattr(groups, "name", None)
        profiles = cls(frame, name if name in frame.columns else None)
        profiles._check_starts()
        return profiles

    def _check_starts(self) -> None:
        frame = self.frame
        if not np.isfinite(frame["start"]).all() or (self.group is not None and frame[self.group].hasnans):
            raise DataError("In steps, every row needs its start, and its group if there is that column.")
        profiles = [(None, frame)] if self.group is None else frame.groupby(self.group, observed=True, sort=False)
        for label, profile in profiles:
            whose = "" if self.group is None else f" of group {label}"
            starts = profile["start"]
            if starts.duplicated().any():
                raise DataError(
                    f"Two steps{whose} start at {starts[starts.duplicated()].iloc[0]:g}. If they belong to different "
                    "profiles, give the data and the steps a column that tells those apart, and name it in "
                    f"{Remedy(groups=...)}."
                )
            if starts.min() != 0:
                raise DataError(
                    f"The first step{whose} starts at {starts.min():g}, not at 0. 'start' is the time at which a step "
                    "begins, not its end or its length."
                )

    @property
    def covariates(self) -> list[str]:
        """The columns that may change from step to step."""
        return [name for name in self.frame.columns if name not in ("start", self.group)]

    @property
    def starts(self) -> Array:
        """The times at which the stress of some profile changes, in order."""
        return np.unique(self.frame["start"])

    def added_to(self, data: object) -> pd.DataFrame:
        """Give the data the covariates of the steps, so that a formula finds them. The values are stand-ins."""
        frame = read_frame(data)
        kept = frame.drop(columns=[name for name in self.covariates if name in frame.columns])
        stand_ins = {name: self.frame[name].bfill().iloc[np.zeros(len(frame), int)].array for name in self.covariates}
        return pd.concat([kept, pd.DataFrame(stand_ins, frame.index)], axis=1)

    def used_by(self, formula: Formula) -> Steps:
        """Keep the columns that a formula uses, which must be some."""
        used = [name for name in self.covariates if name in formula.covariates]
        if not used:
            example = self.covariates[0] if self.covariates else "volts"
            raise DataError(
                f"The formula uses no column of steps, which has {list(self.frame.columns)}, so the steps would change "
                f"nothing. Put the stress on its right side, as in '~ log({example})'."
            )
        for name in used:
            if self.frame[name].hasnans:
                raise DataError(f"In steps, '{name}' is missing in a row. Every step needs its stress.")
        return replace(self, frame=self.frame[[name for name in self.frame if name in ("start", self.group, *used)]])

    def in_force(self, groups: pd.Series | None, rows: int) -> Array:
        """Return, as (starts, rows), the row of `frame` that applies to each unit from each of `starts` on."""
        frame = self.frame
        if self.group is None or groups is None:
            profile_of_step, profile_of_row = np.zeros(len(frame), int), np.zeros(rows, int)
        else:
            profile_of_step, labels = pd.factorize(frame[self.group].astype(object))
            profile_of_row = pd.Index(labels).get_indexer(groups.astype(object))
            if (profile_of_row < 0).any():
                lacking = groups.to_numpy()[np.argmax(profile_of_row < 0)]
                raise DataError(f"steps has no rows for the group {lacking}; it has the groups {list(labels)[:20]}.")

        table = np.empty((len(self.starts), profile_of_step.max() + 1), int)
        for step in np.argsort(frame["start"].to_numpy()):  # each step holds until a later one replaces it
            table[self.starts >= frame["start"].iloc[step], profile_of_step[step]] = step
        return table[:, profile_of_row]

    def step_by_step(self, formula: Formula, groups: pd.Series | None) -> Formula:
        """Return the formula on all its rows in the first step, then on all of them in the second, and so on."""
        in_force = self.in_force(groups, len(formula.frame))
        frame = formula.frame[list(formula.covariates)].iloc[np.tile(np.arange(in_force.shape[1]), len(in_force))]
        stresses = {name: self.frame[name].array.take(in_force.ravel()) for name in self.covariates}
        frame = frame.assign(**stresses)
        text = [name for name in frame if pd.api.types.is_string_dtype(frame[name].dtype)]
        return replace(formula, frame=frame.astype(dict.fromkeys(text, object)))

    def fit_right_sides(self, formula: Formula, family: Family, groups: pd.Series | None) -> tuple[Family, Covariates]:
        """Return the family under these steps, and the covariates of its parameters."""
        stepped = under_steps(family, self.starts.tolist())
        for name, side in formula.sides_by_parameter(family).items():
            changing = [
                value for expression in side.expressions for value in expression.values if value in self.covariates
            ]
            if changing and name not in family.regressed_parameters:
                raise DataError(
                    f"'{changing[0]}' changes from step to step, so it cannot act on {name}. Under cumulative "
                    "exposure a stress changes the scale alone."
                )

        rows = len(formula.frame)
        long = self.step_by_step(formula, groups).fit_right_sides(family)
        designs = {}
        for name, design in long.designs.items():
            for number, step in enumerate((name, *stepped.later_steps.get(name, ()))):
                designs[step] = design.take(slice(number * rows, (number + 1) * rows))
        for name in family.regressed_parameters:
            if name not in designs:
                raise DataError(f"Under step stress {name} must follow the stress; give it a right side that does.")
        return stepped, Covariates(designs, None if long.clusters is None else long.clusters[:rows], long.doubts)
