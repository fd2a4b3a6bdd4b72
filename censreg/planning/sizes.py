"""The sizes of test that a planner offers, and the removal vectors of each."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, combinations, product
from math import comb

import numpy as np

from censreg.arguments import whole_number
from censreg.errors import DataError, Remedy, spelt
from censreg.limits import check_limit
from censreg.numerics import Array
from censreg.planning.information import FreeParameters
from censreg.planning.ranks import has_infinite_mean

#: A size costs as much to set up as this many plans do to score.
_PLANS_PER_SETUP = 400


@dataclass(frozen=True)
class Size:
    """`n` items, each a group of `group_size` units, run until `failures`."""

    n: int
    failures: int
    group_size: int

    @property
    def plans(self) -> int:
        """How many removal vectors there are."""
        return comb(self.n - 1, self.failures - 1)

    def type_ii(self) -> Array:
        """Return the (1, failures) removals that withdraw nobody before the end; no other plan is shorter."""
        return np.array([[0] * (self.failures - 1) + [self.n - self.failures]], dtype=np.int32)

    def every_plan(self) -> Array:
        """List the (plans, failures) removal vectors, by "stars and bars".

        Line the items up in the order in which they leave. The first is a failure, the other failures may stand
        anywhere, and the removals are the gaps between them.
        """
        choices = combinations(range(1, self.n), self.failures - 1)
        places = np.fromiter(chain.from_iterable(choices), np.int32).reshape(self.plans, self.failures - 1)
        return np.diff(places, axis=1, prepend=np.int32(0), append=np.int32(self.n)) - 1


def read_sizes(parameters: FreeParameters, n: object, failures: object, group_size: object) -> list[Size]:
    """List the combinations of the arguments that can estimate the free parameters."""
    items = _choices("n", n)
    counts = _choices("failures", failures)
    groups = _choices("group_size", group_size)
    check_limit("units in a planned test", items[-1] * groups[-1], "Lower n or group_size.")
    offered = len(items) * len(counts) * len(groups)
    check_limit("plans enumerated", _PLANS_PER_SETUP * offered, "Offer fewer sizes to choose from.")
    if counts[0] > items[-1]:
        raise DataError(f"failures cannot exceed n: {counts[0]} is above {items[-1]}.")

    needed = len(parameters.names)
    every_size = (Size(*values) for values in product(items, counts, groups))
    sizes = [size for size in every_size if needed <= size.failures <= size.n]
    if not sizes:
        raise DataError(f"To estimate {', '.join(parameters.names)}, plan at least {needed} failures.")
    _require_finite_information(parameters, smallest_group=groups[0])
    return sizes


def _choices(name: str, values: object) -> list[int]:
    listed = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    chosen = set()
    for value in listed:
        number = whole_number(name, value)
        check_limit("units in a planned test", number, f"Lower {name}.")
        chosen.add(number)
    if not chosen:
        raise DataError(f"{name} is empty; give at least one whole number.")
    return sorted(chosen)


def _require_finite_information(parameters: FreeParameters, smallest_group: int) -> None:
    """Refuse an endpoint on which a test that ends with one item has infinite information."""
    if parameters.endpoint is None:
        return
    growth_of_squared_score = 2 * parameters.score_growth[parameters.endpoint]
    if has_infinite_mean(smallest_group, growth_of_squared_score):
        name = parameters.names[parameters.endpoint]
        hold = spelt(str(Remedy(fixed=[name])), str(Remedy(known=name)))
        raise DataError(
            f"Plans that end with few units have infinite information on the endpoint {name}, so they cannot be "
            f"ranked. Hold it with {hold}, or use {Remedy(group_size=...)} above {growth_of_squared_score:.4g}."
        )
