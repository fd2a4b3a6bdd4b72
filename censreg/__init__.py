"""Inference for life tests that were censored by plan."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from censreg.moved import serve_former_modules as _serve_former_modules

__version__ = "2.0.0"

_serve_former_modules()  # earlier pickles name modules that have moved since

# Names are imported on first use, so that the command's --help need not wait for statsmodels.
_SUBMODULES = {
    "datasets": "censreg.datasets",
    "losses": "censreg.losses",
    "planning": "censreg.planning",
    "plots": "censreg.plots",
    "priors": "censreg.priors",
    "schemes": "censreg.schemes",
    "studies": "censreg.studies",
}
_HOMES = {
    "censreg.model.comparison": ("compare",),
    "censreg.model.composites": ("competing", "limited_failure", "mixture", "shifted"),
    "censreg.model.custom": ("check_model", "define_model"),
    "censreg.model.stress_strength": ("stress_strength",),
    "censreg.reading": ("read_life_data", "read_service_dates", "read_table", "read_warranty_table"),
    "censreg.saving.tables": ("write_table",),
    "censreg.saving": ("load",),
    "censreg.studies.papers.verdicts": ("reproduce",),
    "censreg.studies.runner": ("study",),
    "censreg.errors": ("CensregWarning", "DataError", "EstimationError"),
    "censreg.model.classes": (
        "BurrXII",
        "Exponential",
        "ExponentiatedPareto",
        "ExponentiatedWeibull",
        "Gamma",
        "GeneralizedExponential",
        "GeneralizedGamma",
        "GeneralizedInvertedExponential",
        "GeneralizedPareto",
        "Gompertz",
        "InverseWeibull",
        "LogLogistic",
        "Logistic",
        "LogNormal",
        "Lomax",
        "Normal",
        "Pareto",
        "Rayleigh",
        "SmallestExtremeValue",
        "TwoParameterExponential",
        "Weibull",
    ),
    "censreg.data.responses": ("Interval", "Progressive", "Surv"),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted([*_SUBMODULES, *_HOME_OF])

if TYPE_CHECKING:
    from censreg import datasets, losses, planning, plots, priors, schemes, studies
    from censreg.data.responses import Interval, Progressive, Surv
    from censreg.errors import CensregWarning, DataError, EstimationError
    from censreg.model.classes import (
        BurrXII,
        Exponential,
        ExponentiatedPareto,
        ExponentiatedWeibull,
        Gamma,
        GeneralizedExponential,
        GeneralizedGamma,
        GeneralizedInvertedExponential,
        GeneralizedPareto,
        Gompertz,
        InverseWeibull,
        Logistic,
        LogLogistic,
        LogNormal,
        Lomax,
        Normal,
        Pareto,
        Rayleigh,
        SmallestExtremeValue,
        TwoParameterExponential,
        Weibull,
    )
    from censreg.model.comparison import compare
    from censreg.model.composites import competing, limited_failure, mixture, shifted
    from censreg.model.custom import check_model, define_model
    from censreg.model.stress_strength import stress_strength
    from censreg.reading import read_life_data, read_service_dates, read_table, read_warranty_table
    from censreg.saving import load
    from censreg.saving.tables import write_table
    from censreg.studies.papers.verdicts import reproduce
    from censreg.studies.runner import study


def __getattr__(name: str) -> object:
    if name in _SUBMODULES:
        value = import_module(_SUBMODULES[name])
    elif name in _HOME_OF:
        value = getattr(import_module(_HOME_OF[name]), name)
    else:
        raise AttributeError(f"module 'censreg' has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
