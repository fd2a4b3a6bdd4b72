"""The commands `fit`, `compare`, `bayes` and `empirical-bayes`."""

from __future__ import annotations

from argparse import Namespace
from functools import partial
from typing import Any

import censreg
from censreg.cli import words
from censreg.cli.output import check_destinations, deliver, records, report_data, table_text
from censreg.cli.source import build_model, read_data
from censreg.errors import DataError, EstimationError
from censreg.model.model import LifetimeModel
from censreg.model.report import Report


def interval_options(args: Namespace) -> dict[str, Any]:
    """Return `alpha`, and `method` and `reps` if they were typed."""
    method = {} if args.interval is None else {"method": args.interval.lower().replace("_", "-")}
    return {"alpha": args.alpha, **method, **words.given(args, "reps")}


def posterior(model: LifetimeModel, args: Namespace) -> Any:
    """Compute the posterior that the options describe."""
    return model.bayes(words.prior(args.prior), rng=args.seed, **words.given(args, "draws"))


def fit(args: Namespace) -> None:
    """Run `censreg fit`."""
    check_destinations(args)
    if args.plot is None:
        words.refuse_options(args, ["plot_kind"], "without --plot")
    model = build_model(args)
    if args.by_group:
        _fit_groups(model, args)
        return
    cov_type = words.choose(
        "covariance", args.cov_type or "nonrobust", ("nonrobust", "robust", "HC0", "HC1", "cluster")
    )
    results = model.fit(cov_type=cov_type)
    report = results.summary(rng=args.seed, **interval_options(args))
    data = {name: getattr(results, name) for name in ("params", "bse", "llf", "aic", "bic", "nobs")}
    data |= {"family": model.family.name, **report_data(report)}
    deliver(args, report, data, lambda: results.plot((args.plot_kind or "probability").lower()), results)


def _fit_groups(model: LifetimeModel, args: Namespace) -> None:
    words.refuse_options(args, ["cov_type", "interval", "reps", "plot", "save"], "with --by-group")
    if model.groups is None:
        raise DataError("--by-group needs a column 'group', or --groups COLUMN.")
    table = model.fit_groups()
    deliver(args, table_text(table), {"groups": records(table)})


def compare(args: Namespace) -> None:
    """Run `censreg compare`."""
    check_destinations(args)
    names = " ".join(args.families or ()).replace(",", " ").split()
    formula, frame, options = read_data(args)
    families = [words.family(name) for name in names] or None
    table = censreg.compare(formula, frame, families, criterion=args.criterion, **options)
    best = table.index[0]
    if table["status"].iloc[0] != "ok":
        raise EstimationError(f"No family can be fitted. {best}: {table['status'].iloc[0]}. Try 'censreg bayes'.")

    def draw() -> Any:
        return words.family(best).from_formula(formula, frame, **options).fit().plot("probability")

    deliver(args, table_text(table), {"best": best, "criterion": args.criterion, "families": records(table)}, draw)


def bayes(args: Namespace) -> None:
    """Run `censreg bayes`."""
    check_destinations(args)
    loss, result = words.loss(args.loss), posterior(build_model(args), args)
    report = result.summary(**interval_options(args))
    _show_posterior(args, result, report, {"estimate": result.estimate(loss)}, result.plot)


def empirical_bayes(args: Namespace) -> None:
    """Run `censreg empirical-bayes`."""
    check_destinations(args)
    loss, prior, model = words.loss(args.loss), words.prior(args.prior), build_model(args)
    result = model.empirical_bayes(args.method and args.method.lower().replace("_", "-"), args.prior_shape, prior)
    options, quantity = interval_options(args), {}
    if model.groups is None:
        words.refuse_options(args, ["which", "at", "reps"], "without groups; --save the result, and use predict")
        draw = result.plot
    else:
        word = args.which or result._default_which(None)
        quantity = words.one_quantity(word, args.at, dict.fromkeys(["theta", *model.family.parameters]))
        options |= quantity | {"rng": args.seed}
        draw = partial(result.plot, **options)
    data = {"hyperparams": result.hyperparams, **quantity, "estimate": result.estimate(loss, **quantity)}
    _show_posterior(args, result, result.summary(**options), data, draw)


def _show_posterior(args: Namespace, result: Any, report: Report, data: dict[str, Any], draw: Any) -> None:
    if args.loss is not None:
        facts = report_data(report)["facts"] | {"Loss": args.loss}
        report = Report(report.title, facts, report.table.assign(estimate=data["estimate"].to_numpy()), report.notes)
    deliver(args, report, data | report_data(report), draw, result)
