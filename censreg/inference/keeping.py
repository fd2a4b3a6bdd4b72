"""Keep what is costly to work out, such as limits and p-values, for as long as the object that it is about."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TypeVar, cast
from weakref import WeakKeyDictionary

_T = TypeVar("_T")
#: It lies outside the objects, so that no pickle holds it.
_KEPT: WeakKeyDictionary[object, dict[Hashable, object]] = WeakKeyDictionary()


def kept(owner: object, key: Hashable, compute: Callable[[], _T]) -> _T:
    """Return what `compute` gives, which is worked out once for each `owner` and `key`. It must not hold the owner."""
    values = _KEPT.setdefault(owner, {})
    if key not in values:
        values[key] = compute()
    return cast(_T, values[key])
