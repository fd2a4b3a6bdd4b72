"""Respell the library's advice, which speaks of Python arguments, for the command line."""

from __future__ import annotations

import re

#: Arguments that have an option of the same name.
_ARGUMENTS = (
    "encoding|delimiter|decimal|sheet|header_line|formula|time|status|failed|weights|groups|missing"
    "|criterion|cov_type|method|which|at|horizon|prior_shape|trusted|reps|draws|modes|mode|cutoff|steps"
    "|age|at_risk|as_of|in_service|failed_on|retired_on|order|shipped|ages|life|shape|test_time|n"
)
#: An argument with True, a text in quotes, or nothing after its equals sign.
_KEYWORD = re.compile(rf"""(?<![\w-])({_ARGUMENTS})=(?:True|(["'])(.*?)\2|(?=[.,;\s]|$))""")
#: The values of `method` that choose an estimator of the prior; any other chooses an interval.
_ESTIMATORS = ("hierarchical", "ml", "dey-kuo", "kuo-yiannoutsos", "plugin")
#: The values of `method` for which there is no option.
_PLANNING_METHODS = ("search", "simulation")
#: Whole phrases, as patterns, and what a user of the command line should do instead.
_PHRASES = {
    r"\b(?:model\.)?bayes\((?:prior)?\)": "'censreg bayes'",
    r"\bmodel\.lower_bound\(\)": "'censreg predict --which B10 --side lower'",
    r"\bmodel\.fit_spacings\(\)": "'censreg fit --spacings'",
    r"\bfit_groups\(\)": "--by-group",
    r"\bevaluate\(\)": "'censreg plan evaluate'",
    r"\buse read_life_data\(\)": "leave out the left side of --formula",
    r"\bconf_int\((--[^()]*)\)": r"\1",
    r"\bscheme=FirstFailure\(group_size=\.\.\.\)": "--scheme first-failure and --group-size",
    r"\bancillary=\{'([\w:]+)': '~ ?([^']*)'\}": r"--ancillary '\1 ~ \2'",
    r"""\bfixed=\{["']([\w:]+)["']: ([^{},]*)\}""": r"--fixed \1=\2",
    r"\bfixed=\[?'(\w+)'\]?": r"--known \1",  # in planning
    r"\bprior=\{'([\w:]+)': (?:scipy\.stats\.)?([^{}]*)\}": r"--prior '\1=\2'",
    r"\b(ancillary|fixed)=(?=[.,\s]|$)": r"--\1",
    r"(?:estimate\(losses\.Absolute\(\)\)|\bAbsolute\(\))": "--loss absolute",
    r"\bSquared\(\)": "--loss squared",
    r" in the model, or cov_kwds=\{.*?\}": ", or a cluster() term in the formula",
    r"\bleave out its rows with subset=": "remove its rows from the file",
}


def in_options(text: str) -> str:
    """Turn missing="drop" into --missing drop, and so on."""
    text = _KEYWORD.sub(_as_option, text)
    for phrase, replacement in _PHRASES.items():
        text = re.sub(phrase, replacement, text)
    return text


def _as_option(match: re.Match[str]) -> str:
    name, value = match[1].replace("_", "-"), match[3]
    if name == "method" and value in _PLANNING_METHODS:
        return match[0]
    if name == "method" and value not in _ESTIMATORS:
        name = "interval"
    if value is None:
        return f"--{name}"
    separator = "=" if value.startswith("-") else " "  # or the value would be taken for an option
    return f"--{name}{separator}{_for_shell(value)}"


def _for_shell(value: str) -> str:
    if re.fullmatch(r"[\w-]+", value):
        return value
    return f'"{value}"' if "'" in value else f"'{value}'"
