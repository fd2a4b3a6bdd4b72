"""What a user gave to `define_model`, and the checks of it that evaluate no formula."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from censreg.errors import DataError
from censreg.families.quantities import QUANTITIES
from censreg.numerics import Array

if TYPE_CHECKING:
    from scipy.stats import rv_continuous

#: A user's function of a time or a probability, and of the parameters by position.
Formula: TypeAlias = Callable[..., Array]
#: Starting values by name, or a function of a typical failure time that gives them.
Start: TypeAlias = Mapping[str, ArrayLike] | Callable[[Array], Mapping[str, ArrayLike]]

#: Words that already name a column or a quantity, and so cannot name a parameter.
RESERVED = ("p", "llf", "status", "Intercept", *QUANTITIES)


@dataclass(frozen=True)
class Definition:
    """The arguments of `censreg.define_model`, as they were given."""

    name: str
    distribution: rv_continuous | None = None
    logpdf: Formula | None = None
    logsf: Formula | None = None
    regressed: str | None = None
    unbounded: Sequence[str] | None = None
    negative_times: bool = False
    start: Start | None = None
    quantile: Formula | None = None
    tail_index: Formula | None = None
    pdf: Formula | None = None
    cdf: Formula | None = None

    @property
    def density_name(self) -> str:
        """The argument by which the density was given."""
        return "logpdf" if self.pdf is None else "pdf"

    @property
    def survival_name(self) -> str:
        """The argument by which the survival was given."""
        return "logsf" if self.cdf is None else "cdf"

    def check_signatures(self, parameters: tuple[str, ...]) -> None:
        """Refuse parameters with unusable names, and functions that take other parameters than these."""
        if not parameters:
            raise DataError(
                f"{self.density_name} must take the time and at least one parameter, as in lambda t, scale: ..."
            )
        for name in parameters:
            if name in RESERVED:
                raise DataError(f"A parameter cannot be called '{name}', which has another meaning here. Rename it.")
        for role in (self.survival_name, "quantile", "tail_index"):
            function = getattr(self, role)
            leading = 0 if role == "tail_index" else 1  # the time, or the fraction failed
            if function is not None and argument_names(role, function)[leading:] != parameters:
                raise DataError(f"{role} must take the parameters {', '.join(parameters)}, in that order.")

    def starting_values(self, parameters: tuple[str, ...], time: Array) -> list[Array]:
        """Return the user's starting values, in the order of `parameters`, for (samples,) typical failure times."""
        values = self.start(time) if callable(self.start) else self.start
        if not isinstance(values, Mapping) or set(values) != set(parameters):
            raise DataError(f"start must be, or return, a dict with a value for each of {', '.join(parameters)}.")
        return [np.asarray(values[name], dtype=float) for name in parameters]


def argument_names(role: str, function: Formula) -> tuple[str, ...]:
    """Name the arguments that a function takes by position."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise DataError(f"{role} must be a Python function, as in lambda t, shape, scale: ...") from None
    if any(x.kind == x.VAR_POSITIONAL for x in arguments):
        raise DataError(f"{role} must name each parameter, as in lambda t, shape, scale: ...; it has *args.")
    return tuple(x.name for x in arguments if x.kind in (x.POSITIONAL_ONLY, x.POSITIONAL_OR_KEYWORD))
