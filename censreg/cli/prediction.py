"""The command `predict`."""

from __future__ import annotations

from argparse import Namespace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from censreg.cli.covariates import typed_covariates
from censreg.cli.options import Keywords, given, interval_options, refuse_options
from censreg.cli.output import deliver, notes_text, records, table_text
from censreg.cli.quantities import Predictions, quantity_table
from censreg.cli.results import result_of
from censreg.cli.schemes import read_scheme
from censreg.model.bayesian.posterior import Posterior
from censreg.model.model import LifetimeModel
from censreg.model.results import LifetimeResults
from censreg.reading.recognition.result import Reading

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: About this many rows of a plot are labelled.
_MOST_TICKS = 30


def predict(args: Namespace) -> None:
    """Run `censreg predict`."""
    if args.which is None:
        refuse_options(args, ["at", "loss", "mode", "without", "age"], "for failure times")
    else:
        refuse_options(args, ["horizon"], "with --which")
    if args.removed:
        refuse_options(args, ["given", "new"], "with --removed, whose units have their own covariates")
    result, reading = result_of(args)
    model = result if isinstance(result, LifetimeModel) else result.model
    exog = typed_covariates(args, model)
    options = interval_options(args)
    if isinstance(result, Posterior):
        refuse_options(args, ["reps"], "with a posterior")
        basis = "posterior"
    else:
        refuse_options(args, ["loss", "draws"], "without a posterior")
        basis = "maximum likelihood" if isinstance(result, LifetimeResults) else "no failures"
        options["rng"] = args.seed

    if args.which is not None:
        predictions = quantity_table(result, exog, args, options)
    else:
        assert not isinstance(result, LifetimeModel)
        predictions = Predictions(_failure_times(result, exog, args, options))
    limits = "intervals" if args.side in (None, "two-sided") else f"{args.side} bounds"
    about = model.family.name
    if args.without:
        about += f" without {', '.join(args.without)}"
    if args.mode is not None:
        about += f", mode {args.mode}"
    if args.age is not None:
        about += f", from the age {args.age:g}"
    title = f"{about}, {basis}, {100 * (1 - args.alpha):g}% {limits}"
    _show(args, title, {"basis": basis, "alpha": args.alpha, **given(args, "side")}, predictions, reading)


def _failure_times(
    result: LifetimeResults | Posterior, exog: pd.DataFrame | None, args: Namespace, options: Keywords
) -> pd.DataFrame:
    if args.removed:
        return result.predict_removed(horizon=args.horizon, **options)
    options |= {"horizon": args.horizon, "exog": exog, "rng": args.seed}
    return result.predict_future(read_scheme(args.future, {}), **options)


def _show(args: Namespace, title: str, data: Keywords, predictions: Predictions, reading: Reading | None) -> None:
    table, method, notes = predictions
    lines = [f"{title} ({method})" if method else title, table_text(table)]
    data["predictions"] = records(table)
    if method:
        data["method"] = method
    if notes:
        lines.append(notes_text(notes))
        data["notes"] = list(notes)
    deliver(args, "\n".join(lines), data, partial(_draw, table, args.which, title), reading, table=table)


def _draw(table: pd.DataFrame, which: str | None, title: str) -> Axes:
    """Draw each row's prediction with its interval."""
    from censreg.plots import prediction_intervals
    from censreg.plots.style import axes, colour, draw_intervals, plain

    if which is None:
        return prediction_intervals(table)
    ax = axes(None)
    places = range(len(table))
    first_result = "predicted" if "predicted" in table else "lower"
    ax.plot(table[first_result], places, "o" if first_result == "predicted" else "|", color=colour(0))
    draw_intervals(ax, [(np.array(places), table, {"color": colour(0)})])
    conditions = table.iloc[:, : table.columns.get_loc(first_result)]
    ticks = places[:: 1 + len(places) // _MOST_TICKS]
    labels = [", ".join(f"{name} {value}" for name, value in conditions.iloc[i].items()) for i in ticks]
    ax.set_yticks(ticks, list(map(plain, labels)))
    ax.set(xlabel=plain(which), title=plain(title), ylim=(len(table) - 0.5, -0.5))
    return ax
