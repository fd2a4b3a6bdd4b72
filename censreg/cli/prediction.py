"""The command `predict`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import pandas as pd

from censreg.cli import words
from censreg.cli.estimation import interval_options, posterior
from censreg.cli.output import check_destinations, deliver, records, table_text
from censreg.cli.parser import READING_OPTIONS, SCHEME_OPTIONS
from censreg.cli.source import build_model, find_columns, with_names
from censreg.errors import DataError
from censreg.model.model import LifetimeModel
from censreg.model.results import LifetimeResults
from censreg.reading.table import read_by_line
from censreg.saving import load

_MODEL_OPTIONS = ("family", "formula", "fixed", "ancillary", "groups", "weights", "missing", "scheme", *SCHEME_OPTIONS)


def predict(args: Namespace) -> None:
    """Run `censreg predict`."""
    check_destinations(args)
    if args.which is None:
        words.refuse_options(args, ["at", "loss"], "for failure times")
    else:
        words.refuse_options(args, ["horizon"], "with --which")
    if args.removed:
        words.refuse_options(args, ["given", "new"], "with --removed, whose units have their own covariates")
    result = _result(args)
    is_fit, exog = isinstance(result, LifetimeResults), _covariates(args, result.model)
    words.refuse_options(args, ["loss", "draws"] if is_fit else ["reps"], f"with{'out' * is_fit} a posterior")
    options = interval_options(args) | ({"rng": args.seed} if is_fit else {})
    if args.which is not None:
        table = _quantity(result, exog, args, options)
    elif args.removed:
        table = result.predict_removed(horizon=args.horizon, **options)
    else:
        options |= {"horizon": args.horizon, "exog": exog, "rng": args.seed}
        table = result.predict_future(words.scheme(args.future, {}), **options)
    basis = "maximum likelihood" if is_fit else "posterior"
    title = f"{result.model.family.name}, {basis}, {100 * (1 - args.alpha):g}% intervals"
    data = {"basis": basis, "alpha": args.alpha, "predictions": records(table)}
    deliver(args, f"{title}\n{table_text(table)}", data, lambda: _draw(table, args.which, title))


def _result(args: Namespace) -> Any:
    """Return the fit or the posterior to predict from."""
    wants_posterior = args.bayes or args.prior
    if args.load is None:
        words.refuse_options(args, ["trusted"], "without --load")
        if args.family is None:
            raise DataError("Name the --family, such as weibull.")
        result = build_model(args)
    else:
        words.refuse_options(args, [*_MODEL_OPTIONS, *(() if args.new else READING_OPTIONS)], "with --load")
        result = load(args.load, trusted=args.trusted)
    if isinstance(result, LifetimeModel | LifetimeResults):
        model = result if isinstance(result, LifetimeModel) else result.model
        return posterior(model, args) if wants_posterior else model.fit() if result is model else result
    words.refuse_options(args, ["prior", "draws"], "for a saved result that has its prior already")
    if not hasattr(result, "predict_removed"):
        raise DataError(f"{args.load} holds empirical Bayes estimates of groups; predict needs a fit or a posterior.")
    return result


def _covariates(args: Namespace, model: LifetimeModel) -> pd.DataFrame | None:
    """Read --given or --new, under the names and with the types that the model knows."""
    if args.given is None and args.new is None:
        return None
    if not model._designs:
        raise DataError("The model has no covariates, so --given and --new would change nothing. Add a --formula.")
    if model._formula is None:
        fitted = pd.DataFrame({name: [0.0] for design in model._designs.values() for name in design.names})
    else:
        fitted = model._formula.frame[list(model._formula.covariates)]
    if args.new is not None:
        frame = read_by_line(args.new, args.encoding, args.delimiter, args.decimal, None, None)
    else:
        frame = pd.DataFrame(words.pairs(args.given, "--given"), index=[1])
    found = find_columns(frame, fitted)
    if args.given and (unknown := [name for name in frame if name not in found.values()]):
        raise DataError(f"--given: {unknown[0]!r} is no covariate. The model has {list(fitted)}.")
    frame = with_names(frame, found)[list(found)]
    return pd.DataFrame({name: _like(frame[name], fitted[name]) for name in found}, frame.index)


def _like(column: pd.Series, fitted: pd.Series) -> pd.Series:
    """Typed values are all text, and a table's labels may look like numbers; the fitted column says which is meant."""
    if fitted.dtype.kind in "iuf":
        return column.map(lambda x: words.number(x, str(column.name)) if isinstance(x, str) else x)
    levels = {str(level): level for level in fitted.unique()}
    return column.map(lambda x: levels.get(str(x), x))


def _quantity(result: Any, exog: pd.DataFrame | None, args: Namespace, options: dict[str, Any]) -> pd.DataFrame:
    model = result.model
    which, at = words.quantity(args.which, args.at, model.family.parameters)
    if which in model.exog_names:
        exog = None  # a parameter without covariates is the same on every row
    elif exog is None and model._formula is not None and model._designs:
        exog = model._formula.frame[list(model._formula.covariates)].drop_duplicates()
    exog = None if exog is None else exog.reset_index(drop=True)
    if isinstance(result, LifetimeResults):
        table = result.get_prediction(exog, which, at).summary_frame(**options)
    else:
        table = result.conf_int(which=which, at=at, exog=exog, **options)
        table.insert(0, "predicted", result.estimate(words.loss(args.loss), which, at, exog=exog).to_numpy())
    table = table.reset_index("at") if "at" in table.index.names else table
    if exog is not None:
        labels = exog.loc[table.index].rename(columns=lambda name: f"{name}_" if name in table else name)
        table = pd.concat([labels.reset_index(drop=True), table.reset_index(drop=True)], axis=1)
    return table.iloc[: 1 if which in model.exog_names else None].reset_index(drop=True)


def _draw(table: pd.DataFrame, which: str | None, title: str) -> Any:
    """Draw each row's prediction with its interval."""
    from censreg.plots.style import axes, colour, plain

    if which is None:
        from censreg.plots.posteriors import prediction_intervals

        return prediction_intervals(table)
    keys = table.iloc[:, : table.columns.get_loc("predicted")]
    ax, places = axes(None), range(len(table))
    ax.hlines(places, table["lower"], table["upper"], color=colour(0))
    ax.plot(table["predicted"], places, "o", color=colour(0))
    shown = places[:: 1 + len(places) // 30]
    ax.set_yticks(shown, [plain(", ".join(f"{key} {x}" for key, x in keys.iloc[i].items())) for i in shown])
    ax.set(xlabel=plain(which), title=plain(title), ylim=(len(table) - 0.5, -0.5))
    return ax
