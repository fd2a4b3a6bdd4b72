"""The array types that every layer uses, and a few aids to working on arrays."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A number, or an array of them that broadcasts against the other arguments.
Values: TypeAlias = "float | Array"
Seed: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | None"

_P = ParamSpec("_P")
_R = TypeVar("_R")


def quiet(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Run `function` without numpy's warnings: searches meet overflow on purpose, and check results instead."""

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


def row_sums(values: Array) -> Array:
    """Sum over the last axis. For many short rows this is several times quicker than `sum`."""
    return np.einsum("...i->...", values)


def chunks(count: int, size: int) -> Iterator[slice]:
    """Cut range(count) into slices of at most `size` (and at least one) items."""
    size = max(size, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def row_codes(columns: Iterable[Array]) -> Array:
    """Number the distinct rows of some columns in order of appearance. It hashes, where `np.unique` would sort."""
    first, *others = columns
    codes = pd.factorize(first, use_na_sentinel=False)[0]
    for column in others:
        column_codes, values = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(values) + column_codes)[0]
    return codes
