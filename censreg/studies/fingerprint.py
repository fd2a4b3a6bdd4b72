"""A digest of all that decides a study's results, which is the same in every process.

A checkpoint resumes only if the digest is unchanged. So it must notice every change to the user's own code and values,
however they are reached, and overlook what changes by itself, such as addresses, caches and random states.
"""

from __future__ import annotations

import copyreg
import dataclasses
import functools
import hashlib
import json
import pickle
import random
import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from censreg.bayes.priors.scipy_laws import RandomVariable, frozen_arguments
from censreg.errors import DataError
from censreg.families.base import Family
from censreg.families.composite.base import Composite
from censreg.families.custom import CustomFamily
from censreg.families.distribution import Distribution
from censreg.model.model import LifetimeModel
from censreg.model.saveable import Saveable
from censreg.studies import user_code
from censreg.studies.cell import Cell
from censreg.studies.custom import OwnFunction
from censreg.studies.truths import Drawn

_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_PLAIN_CONTAINERS = (list, tuple, dict, set, frozenset, types.MappingProxyType)
_LARGEST_EXACT_INTEGER = 2**53
_PICKLE_PROTOCOL = 4
#: Given an object and what pickle would keep of it, says what to digest.
Revise = Callable[[object, Sequence[Any]], Sequence[object]]


def _without_release(value: object, parts: Sequence[Any]) -> Sequence[object]:
    """Describe a model or a result by its record's checksum, which does not cover the release that wrote it."""
    if not isinstance(value, Saveable):
        return parts
    text, attached = parts[3]
    return ["record", type(value), json.loads(text)["checksum"], attached]


def fingerprint(cells: Sequence[Cell], revise: Revise = _without_release) -> str:
    """Digest the cells of a study."""
    reader = _Reader(revise)
    settings = [
        (x.labels, x.truth, x.scheme, x.estimators, x.reps, x.losses, x.groups, x.quantities, x.wanted) for x in cells
    ]
    try:
        return _hash([reader.digest(settings), reader.digest_module_attributes()])
    except RecursionError:
        raise DataError(
            "One of your functions uses an object that is nested too deeply for a checkpoint to tell whether it has "
            "changed. Give the function only the values that it needs, or leave out checkpoint=."
        ) from None


def _hash(texts: object) -> str:
    return hashlib.sha256(json.dumps(texts).encode()).hexdigest()


class _Reader:
    """Digests a value from the digests of its parts, and remembers the modules and the names that it meets."""

    def __init__(self, revise: Revise) -> None:
        self._revise = revise
        # By id. The value is kept too, since the id of a freed object may be given to another.
        self._seen: dict[int, tuple[object, str]] = {}
        self._modules: dict[str, types.ModuleType] = {}
        self._names: set[str] = set()

    def digest(self, value: object) -> str:
        if isinstance(value, str) and value.isidentifier():
            self._names.add(value)  # it may name an attribute, in the code itself or through getattr
        if (text := _scalar_text(value)) is not None:
            return text
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"  # what a part that refers back to the value will see
            self._seen[id(value)] = value, _hash([self.digest(part) for part in self._parts(value)])
        return self._seen[id(value)][1]

    def digest_module_attributes(self) -> list[tuple[str, str]]:
        """Digest what may be reached as ``module.name``: each name met, in each of the user's modules met."""
        digests: dict[str, str] = {}
        while pending := sorted(set(self._module_attributes()) - digests.keys()):
            for path in pending:
                module, _, name = path.rpartition(".")
                digests[path] = self.digest(vars(self._modules[module])[name])
        return sorted(digests.items())

    def _module_attributes(self) -> Iterator[str]:
        for module_name, module in self._modules.items():
            for name in self._names & vars(module).keys():
                if not user_code.is_special(name):
                    yield f"{module_name}.{name}"

    def _parts(self, value: object) -> Sequence[object]:
        """Take a value apart. The first part tells the kinds of value from each other."""
        if isinstance(value, types.ModuleType):
            if not user_code.is_library(value.__name__):
                self._modules[value.__name__] = value
            return ["module", value.__name__]
        if type(value) in (set, frozenset):
            return ["set", *sorted(map(self.digest, value))]  # type: ignore[call-overload]
        for take_apart in (_container_parts, _censreg_parts, _scientific_parts, user_code.parts):
            if (parts := take_apart(value)) is not None:
                return parts
        return self._revise(value, _object_parts(value))


def _scalar_text(value: object) -> str | None:
    """Spell out a single number, text or constant. 2 and 2.0 are the same setting."""
    if isinstance(value, np.bool_ | np.str_ | np.number):
        value = value.item()
    if type(value) is int and abs(value) > _LARGEST_EXACT_INTEGER:
        return hex(value)
    if type(value) in (int, float):
        return repr(float(value))  # type: ignore[arg-type]
    if value is None or value is Ellipsis or type(value) in (bool, str, bytes, complex):
        return repr(value)
    return None


def _container_parts(value: object) -> Sequence[object] | None:
    if type(value) not in _PLAIN_CONTAINERS:
        return None  # a subclass may have code and attributes of its own
    if isinstance(value, Mapping):
        return ["mapping", *value.items()]
    return ["sequence", *value]  # type: ignore[misc]


def _censreg_parts(value: object) -> Sequence[object] | None:
    """Describe censreg's objects by what the user gave them, so that a later release reads them the same."""
    if isinstance(value, CustomFamily):
        return ["user-defined family", value.definition]
    if isinstance(value, type) and issubclass(value, LifetimeModel) and hasattr(value, "family"):
        own_classes = [cls for cls in value.__mro__ if not user_code.is_library(cls.__module__)]
        members = [(name, x) for cls in own_classes for name, x in user_code.members(cls) if callable(x)]
        return ["model", value.family, members]
    if isinstance(value, type) or user_code.package_of(type(value).__module__) != "censreg":
        return None
    if isinstance(value, Composite):
        return ["composite family", type(value).__name__, value.arguments]
    if isinstance(value, Family):
        return ["family", value.name]
    if isinstance(value, Distribution | Drawn):
        return ["truth", value.family, value.params]
    if isinstance(value, OwnFunction):
        return ["estimator", value.function]
    if isinstance(value, RandomVariable) and value.recipe is not None:
        return ["random variable", value.recipe]
    if dataclasses.is_dataclass(value):
        # Fields at their default are left out, so that a later release can add one without orphaning checkpoints.
        given = [
            (field.name, getattr(value, field.name))
            for field in dataclasses.fields(value)
            if not _is_default(getattr(value, field.name), field.default)
        ]
        return ["settings", type(value).__name__, given]
    return None


def _is_default(value: object, default: object) -> bool:
    text = _scalar_text(value)
    return value is default or (text is not None and text == _scalar_text(default))


def _scientific_parts(value: object) -> Sequence[object] | None:
    """Describe the objects of numpy, pandas and scipy by their content, which outlives a version of those."""
    if isinstance(value, _GENERATORS):
        return ["random generator"]
    if type(value) is np.ndarray:
        if value.dtype.kind in "biuf":
            return ["array", value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        return ["array", value.shape, value.tolist()]
    if isinstance(value, pd.DataFrame):
        return ["frame", value.index, list(value.items())]
    if isinstance(value, pd.Series):
        return ["series", value.name, value.index, value.to_numpy(), getattr(value.dtype, "categories", None)]
    if isinstance(value, pd.Index):
        return ["index", list(value.names), value.to_numpy()]
    if isinstance(value, stats.distributions.rv_frozen):
        names = (value.dist.shapes or "").replace(",", " ").split()
        arguments = frozen_arguments(value)
        return ["frozen", value.dist, [arguments[name] for name in (*names, "loc", "scale")]]
    if isinstance(value, stats.rv_continuous | stats.rv_discrete):
        is_stock = type(getattr(stats, value.name, None)) is type(value)
        return ["scipy", value.name] if is_stock else None
    return None


def _object_parts(value: object) -> Sequence[object]:
    """Describe any other object by its class, and by what pickle would keep of it."""
    if isinstance(value, types.MethodType):
        return ["method", value.__func__, value.__self__]
    if isinstance(value, Iterator) and user_code.is_library(type(value).__module__):
        return ["iterator", type(value)]  # its position moves as the study runs
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(_PICKLE_PROTOCOL)
    except (TypeError, ValueError, RuntimeError, pickle.PicklingError):  # a file or a lock, say
        reduced = (None, (), getattr(value, "__dict__", None))
    if isinstance(reduced, str):  # it is pickled by name, as a ufunc or a function under lru_cache is
        return ["named", reduced, getattr(value, "__wrapped__", None)]
    build, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
    return [
        "object",
        type(value),
        build,
        arguments,
        _without_caches(value, state),
        list(items or ()),
        list(pairs or ()),
    ]


def _without_caches(owner: object, state: object) -> object:
    """Drop the attributes that fill up with use."""
    if not isinstance(state, dict):
        return state
    in_library = user_code.is_library(type(owner).__module__)

    def is_cache(name: object) -> bool:
        if isinstance(getattr(type(owner), str(name), None), functools.cached_property):
            return True
        return in_library and str(name).endswith("cache")

    return {name: part for name, part in state.items() if not is_cache(name)} or None
