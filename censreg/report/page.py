"""Lay a report out. The template escapes every value, so that users' text stays text."""

from __future__ import annotations

import base64
import io
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from censreg import __version__
from censreg.arguments import tail_levels
from censreg.data.frames import read_frame
from censreg.errors import DataError, collected_warnings
from censreg.files import require_page_name, require_writable, write_atomically
from censreg.model.access import inputs_of, objective_of
from censreg.model.answers import fitted_covariates
from censreg.model.prediction import NewRows
from censreg.model.report import facts_of, format_cell, format_roughly
from censreg.model.results import LifetimeResults
from censreg.plots import probability
from censreg.progress import progress_bar
from censreg.reading.recognition.result import Reading
from censreg.report.findings import Findings, find
from censreg.report.recipe import python_lines

_ROWS_SHOWN, _COVARIATES_SHOWN = 12, 3
_MOST_CONDITIONS = 8
_UNITS = re.compile(r"(?<![a-z])(hours|minutes|seconds|days|weeks|months|years|cycles|miles|km|revolutions)(?![a-z])")


@dataclass(frozen=True)
class Origin:
    """How the data came in at the command line: the command, its reading of the columns, and its warnings."""

    command: str = ""
    reading: Reading | None = None
    warnings: tuple[str, ...] = ()


class _Table(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    is_text: list[bool]


@progress_bar("report")
def write_report(
    results: LifetimeResults,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    unit: str | None = None,
    alpha: float = 0.05,
    exog: NewRows = None,
    horizon: ArrayLike | None = None,
    warranty: float | None = None,
    origin: Origin | None = None,
) -> Findings:
    """See `LifetimeResults.report`."""
    require_page_name(path)
    require_writable(path)
    tail_levels(alpha)
    origin, conditions = origin or Origin(), _read_conditions(results, exog)
    asked = {
        "title": title,
        "unit": unit,
        "alpha": alpha,
        "horizon": None if horizon is None else np.asarray(horizon).tolist(),
    }
    asked["exog"] = None if conditions is None else conditions.to_dict("list")
    unit = unit or _unit_in_name(results)
    with collected_warnings() as messages:
        found = find(results, conditions, alpha, unit, horizon, warranty)
        summary = results.summary(alpha)
        picture = _picture(results, conditions, alpha, unit)
    data, rows = _data_as_read(results)
    lives = found.lives.table.drop(columns="upper").rename(columns={"lower": "lower bound"})
    lives.loc[np.isinf(lives["estimate"]), "lower bound"] = np.nan  # an endless life has no bound
    page = _render(
        title=title or "Life data analysis",
        version=__version__,
        confidence=f"{100 * (1 - alpha):g}%",
        unit=unit,
        found=found,
        lives=_table(lives),
        forecast=_table(found.forecast),
        facts={
            name: value
            for name, value in facts_of(summary).items()
            if name not in ("Survival", "Log-likelihood", "AIC / BIC", "Intervals")
        },
        reading=origin.reading,
        data=_table(data, lambda column, value: f"{value:.12g}"),
        rows=rows,
        picture=picture,
        estimates=_table(summary.table.rename_axis("parameter")),
        ranking=_table(found.ranking, names={"aic": "AIC", "delta": "AIC above the best"}),
        tests=_table(found.tests, names={"pvalue": "p-value", "reps": "replays"}),
        cautions=list(dict.fromkeys([*found.cautions, *origin.warnings, *messages])),
        command=origin.command,
        python="" if origin.command else python_lines(results, asked),
    )
    write_atomically(path, page)
    return found


def _render(**values: object) -> str:
    import jinja2

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = resources.files("censreg.report").joinpath("template.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(values)


def _read_conditions(results: LifetimeResults, exog: NewRows) -> pd.DataFrame | None:
    if exog is None:
        return None
    if not inputs_of(results.model).designs:
        raise DataError("This model has no covariates, so the report takes no exog.")
    frame = read_frame({name: np.atleast_1d(x) for name, x in exog.items()} if isinstance(exog, dict) else exog)
    if not 0 < len(frame) <= _MOST_CONDITIONS:
        raise DataError(f"A report shows 1 to {_MOST_CONDITIONS} conditions, and exog has {len(frame)} rows.")
    return frame.reset_index(drop=True)


def _unit_in_name(results: LifetimeResults) -> str | None:
    """Take the unit from the name of the time column, unless that is an expression, which may convert it."""
    name = str(inputs_of(results.model).response.names.get("time", "")).lower()
    found = None if re.search(r"[*/\d]", name) else _UNITS.search(name)
    return found and found[1]


def _picture(results: LifetimeResults, conditions: pd.DataFrame | None, alpha: float, unit: str | None) -> str:
    """Draw the probability plot as an SVG image in Base64. An image can run no script, and needs no font."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    with rc_context({"svg.fonttype": "path", "svg.hashsalt": "censreg", "text.usetex": False}):
        figure = Figure(figsize=(7.2, 4.4), layout="constrained")
        probability(results, exog=conditions, alpha=alpha, unit=unit, ax=figure.subplots())
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    return base64.b64encode(buffer.getvalue()).decode()


def _data_as_read(results: LifetimeResults) -> tuple[pd.DataFrame, int]:
    """Return the first rows as the model has them, in the user's order, and the number of all rows."""
    experiment = objective_of(results.model).observed
    first = np.argsort(experiment.record.source, kind="stable")[:_ROWS_SHOWN]
    record, inputs = experiment.record.take(first), experiment.inputs
    columns = {"entry": record.entry, "after": record.lower, "time": record.time, "cutoff": record.cutoff}
    columns = {name: np.where(np.isfinite(x), x, np.nan) for name, x in columns.items() if x is not None}
    table = pd.DataFrame(columns).assign(failed=record.failed, survived=experiment.withdrawn[first])
    if record.mode is not None:
        table["mode"] = np.where(record.failed > 0, np.array([*inputs.family.modes, "unknown"])[record.mode], "")
    if inputs.steps is None and (covariates := fitted_covariates(results.model)) is not None:
        shown = covariates.iloc[record.source, :_COVARIATES_SHOWN].reset_index(drop=True)
        table = table.join(shown.rename(columns={name: f"{name} (covariate)" for name in table.columns}))
    return table, len(experiment.record.time)


def _rounded(column: object, value: float) -> str:
    shown = format_cell(column, value)
    return shown if shown.startswith("<") else f"{value:,.1f}" if column in ("aic", "delta") else format_roughly(value)


def _table(
    frame: pd.DataFrame | None, show: Callable[[object, float], str] = _rounded, names: dict[str, str] | None = None
) -> _Table | None:
    if frame is None:
        return None
    frame = frame if frame.index.name is None else frame.reset_index()

    def cell(column: object, value: object) -> str:
        if pd.isna(value):
            return ""
        return (
            show(column, value) if isinstance(value, float) else f"{value:,}" if isinstance(value, int) else str(value)
        )

    rows = [list(map(cell, frame.columns, row)) for row in frame.itertuples(index=False, name=None)]
    headings = [(names or {}).get(name, name) for name in frame.columns]
    return _Table(headings, rows, [not pd.api.types.is_numeric_dtype(frame[name]) for name in frame])
