"""The command `plan`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from censreg import planning
from censreg.cli import words
from censreg.cli.output import check_destinations, deliver, records, report_data, table_text
from censreg.cli.parser import SCHEME_OPTIONS
from censreg.errors import DataError
from censreg.model.report import Report
from censreg.schemes import Scheme
from censreg.schemes.removals import format_removals

_SEARCH = ("n", "failures", "group_size", "criterion", "costs")
#: The options that each question takes, besides the lifetimes and the quantity.
_OPTIONS = {
    "evaluate": ("scheme", *SCHEME_OPTIONS),
    "optimize": (*_SEARCH, "max_duration", "budget", "relative_se"),
    "frontier": (*_SEARCH, "plot"),
    "size": ("relative_se", "se", "fraction_failed", "time_limit", "max_duration"),
}


def plan(args: Namespace) -> None:
    """Run `censreg plan`."""
    question = args.question or _question(args)
    others = [name for names in _OPTIONS.values() for name in names if name not in _OPTIONS[question]]
    words.refuse_options(args, others, f"in 'censreg plan {question}'")
    check_destinations(args)
    model_class = words.family(args.family)
    dist, parameters = model_class.dist(**words.named_numbers(args.params, "--params")), model_class.family.parameters
    goal = words.one_quantity(args.which or ("B10" if args.at is None else "quantile"), args.at, parameters)
    fixed = [words.choose("parameter", name, parameters) for name in (args.known or "").replace(",", " ").split()]
    if question == "evaluate":
        if (scheme := words.scheme(args.scheme, words.given(args, *SCHEME_OPTIONS))) is None:
            raise DataError("Give the --scheme to evaluate, with its settings.")
        _show(args, scheme, planning.evaluate(scheme, dist, fixed=fixed, rng=args.seed).summary(**goal))
    elif question == "size":
        limits = words.given(args, *_OPTIONS["size"])
        if args.time_limit is not None:
            limits["time_limit"] = words.number(args.time_limit, "--time-limit")
        smallest = planning.smallest_test(dist, fixed=fixed, rng=args.seed, **goal, **limits)
        _show(args, smallest.scheme, smallest.summary(**goal))
    elif question == "optimize":
        limits = words.given(args, "max_duration", "budget") | {"max_relative_se": args.relative_se}
        best = planning.optimize(dist, fixed=fixed, **goal, **limits, **_search(args))
        _show(args, best.scheme, best.summary(), criterion=best.criterion, value=best.value, method=best.method)
    else:
        _show_frontier(args, planning.frontier(dist, fixed=fixed, **goal, **_search(args)))


def _question(args: Namespace) -> str:
    if words.given(args, "scheme", "removals"):
        return "evaluate"
    return "size" if words.given(args, "relative_se", "se") and args.n is None else "optimize"


def _search(args: Namespace) -> dict[str, Any]:
    if args.n is None or args.failures is None:
        raise DataError("To choose a plan, give the units (--n) and the failure that ends the test (--failures).")
    typed = words.given(args, "n", "failures", "group_size")
    options: dict[str, Any] = {name: words.sizes(text, words.option(name)) for name, text in typed.items()}
    if args.criterion is not None:
        options["criterion"] = words.choose("criterion", args.criterion, ("D", "A", "variance", "cost"))
    return options | {"costs": words.named_numbers(args.costs, "--costs") or None}


def _show(args: Namespace, scheme: Scheme, report: Report, **more: Any) -> None:
    data = {"scheme": type(scheme).__name__, "settings": scheme.settings(), **more}
    deliver(args, report, data | report_data(report))


def _show_frontier(args: Namespace, plans: Any) -> None:
    text = table_text(plans.assign(removals=plans["removals"].map(format_removals)))
    deliver(args, text, {"plans": records(plans)}, lambda: planning.plot_frontier(plans))
