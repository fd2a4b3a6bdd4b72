"""Test what a paper concludes from its tables, over a range of the settings that it leaves open.

*Measures* are a frame with `value`, its Monte Carlo `error`, the `samples` behind it, and a column for each setting.
*Comparisons* have the same form; a value above zero bears the conclusion out.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from censreg.numerics import quiet
from censreg.studies.papers.entries import FEWEST_SAMPLES, Row, samples_in

_NUMBERS = ["value", "error", "samples"]
#: In Monte Carlo errors. More is asked of evidence against a paper, since there are many comparisons.
_ERRORS_FOR, _ERRORS_AGAINST = 2, 4
#: Well above the share of comparisons that chance alone would put in a conclusion's favour.
_LEAST_SHARE_IN_FAVOUR = 0.2


class Finding(NamedTuple):
    """A verdict, the share of the comparisons that bear the conclusion out, and the counts in words."""

    verdict: str
    share: float
    note: str


@dataclass(frozen=True)
class Conclusion:
    """A paper's `claim`, in our words, and the comparisons that test it over the settings that `scope` names."""

    claim: str
    scope: str
    comparisons: pd.DataFrame

    def judge(self) -> Finding:
        """Weigh the comparisons that are clear of their noise."""
        value, error, samples = (self.comparisons[name] for name in _NUMBERS)
        usable = samples >= FEWEST_SAMPLES
        in_favour = int((usable & (value > _ERRORS_FOR * error)).sum())
        against = int((usable & (value <= -_ERRORS_AGAINST * error)).sum())
        undecided = len(value) - in_favour - against
        if in_favour and against:
            verdict = "holds in part"
        elif in_favour >= _LEAST_SHARE_IN_FAVOUR * len(value):
            verdict = "holds"
        elif against and against >= undecided:  # a few among many that are unclear do not refute the whole
            verdict = "does not hold"
        else:
            verdict = "too few estimates"
        note = f"{in_favour} comparisons for, {against} against, {undecided} too close to call; over {self.scope}."
        return Finding(verdict, in_favour / len(value), note)


def measure_of(row: Row, measure: str) -> dict[str, float]:
    """Take one of a study's measures, as the numbers of a row of measures."""
    return {"value": row[measure], "error": row[f"{measure}_se"], "samples": samples_in(row)}


def excess(measures: pd.DataFrame, setting: str, pairs: Iterable[tuple[object, object]]) -> pd.DataFrame:
    """Subtract, for each (higher, lower) pair of values of one setting, with all other settings the same.

    The errors are combined as if independent, which overstates them where both measures come from the same samples.
    """
    others = [name for name in measures.columns if name not in (setting, *_NUMBERS)]
    parts = []
    for higher, lower in pairs:
        first, second = (measures[measures[setting] == level] for level in (higher, lower))
        both = first.merge(second, on=others, suffixes=("", "_lower"))
        differences = {
            "value": both["value"] - both["value_lower"],
            "error": np.hypot(both["error"], both["error_lower"]),
            "samples": np.minimum(both["samples"], both["samples_lower"]),
        }
        parts.append(pd.DataFrame(differences))
    return pd.concat(parts, ignore_index=True)


def within(differences: pd.DataFrame, margin: float) -> pd.DataFrame:
    """Turn differences into comparisons for the claim that they are smaller in size than `margin`."""
    return differences.assign(value=margin - differences["value"].abs())


@quiet
def logged(measures: pd.DataFrame) -> pd.DataFrame:
    """Take logs, so that differences are ratios."""
    return measures.assign(value=np.log(measures["value"]), error=measures["error"] / measures["value"])
