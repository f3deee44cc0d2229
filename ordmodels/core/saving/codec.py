"""Objects as JSON and plain arrays, and back.

None, booleans, integers, finite floats, text and lists are themselves. Anything else is a JSON
object with one key, which names its kind. `Stored` objects and arrays stand in tables, and are
referred to by position, so that what was shared stays shared.
"""

from __future__ import annotations

import dataclasses
import datetime as dt
import importlib
import math
import pkgutil
import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmodels.aliases import Names
from ordmodels.errors import InputError, LoadError, listing
from ordmodels.formula import Namespace
from ordmodels.stored import TAGGED, Stored, is_users, schema

#: A formula's names from these packages are found again by import; others need `namespace=`.
_LIBRARIES = {"builtins", "math", "numpy", "pandas", "patsy", "scipy", "statsmodels"}
#: These define no saved class, and importing them needs an extra or has another purpose.
_NOT_SEARCHED = ("ordmodels.__main__", "ordmodels.sklearn")

#: An object: its "tag" (or, for a user's class, its "own" name), "fields" and user's "attributes".
Entry = dict[str, Any]


class _Scalar(NamedTuple):
    """How to save a simple type: as a list of parts, which are the arguments that rebuild it."""

    python_type: type
    parts: Callable[[Any], list[Any]]
    build: Callable[..., Any]


#: The simple types, by their kind's name in files. A subclass stands before its base.
_SCALARS = {
    "float": _Scalar(float, lambda v: [repr(v)], float),
    "tuple": _Scalar(tuple, list, lambda *items: items),
    "set": _Scalar(set, lambda v: sorted(v, key=repr), lambda *items: set(items)),
    "frozenset": _Scalar(frozenset, lambda v: sorted(v, key=repr), lambda *items: frozenset(items)),
    "range": _Scalar(range, lambda v: [v.start, v.stop, v.step], range),
    "slice": _Scalar(slice, lambda v: [v.start, v.stop, v.step], slice),
    "bytes": _Scalar(bytes, lambda v: [v.hex()], bytes.fromhex),
    "decimal": _Scalar(Decimal, lambda v: [str(v)], Decimal),
    "na": _Scalar(type(pd.NA), lambda v: [], lambda: pd.NA),
    "nat": _Scalar(type(pd.NaT), lambda v: [], lambda: pd.NaT),
    "timestamp": _Scalar(dt.datetime, lambda v: [v.isoformat()], pd.Timestamp),
    "date": _Scalar(dt.date, lambda v: [v.isoformat()], dt.date.fromisoformat),
    "time": _Scalar(dt.time, lambda v: [v.isoformat()], dt.time.fromisoformat),
    "timedelta": _Scalar(dt.timedelta, lambda v: [pd.Timedelta(v).value], pd.Timedelta),
    "period": _Scalar(pd.Period, lambda v: [str(v), v.freqstr], pd.Period),
    "interval": _Scalar(pd.Interval, lambda v: [v.left, v.right, v.closed], pd.Interval),
}


class _UnsavableError(InputError):
    """A value that no file can hold."""


class Encoder:
    """Collects the tables `objects` and `arrays` while it encodes."""

    def __init__(self, rows: bool) -> None:
        self.rows = rows
        self.objects: list[Entry] = []
        self.arrays: list[np.ndarray] = []
        #: The user's own classes and functions, which `Decoder` must be given.
        self.namespace: dict[str, Any] = {}
        # By id: each object and array, and the reference that stands for it in the JSON.
        # Each entry holds on to its object, so that no other can take its id.
        self._seen: dict[int, tuple[Any, dict[str, int]]] = {}

    def encode(self, value: object) -> Any:
        """`value` as JSON."""
        if isinstance(value, np.generic):
            value = _as_python(value)
        if value is None or type(value) in (bool, int, str):
            return value
        if isinstance(value, float) and math.isfinite(value):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if id(value) in self._seen:
            _, reference = self._seen[id(value)]
            return reference
        if isinstance(value, Stored):
            return self._object(value, self._describe(value))
        if isinstance(value, np.ndarray) and value.dtype != object:
            return self._array(value)
        if isinstance(value, Namespace):
            self.namespace = {**value, **self.namespace}
            return {"namespace": [[name, self._how_to_find(item)] for name, item in value.items()]}
        kind, parts = _take_apart(value)
        return {kind: self.encode(parts)}

    def _describe(self, value: Stored) -> Entry:
        """An object's entry, with its values not yet encoded."""
        kind = type(value)
        tag, attribute_of, _ = schema(kind)
        if not (tag or is_users(kind)):
            raise _UnsavableError(f"Cannot save a {kind.__name__}.")
        state = self._state(value)
        fields = {}
        for field, attribute in attribute_of.items():
            if attribute in state:
                fields[field] = state.pop(attribute)
        # What is left is the user's, but for the private attributes of the package's own classes.
        if not tag:
            self.namespace[kind.__name__] = kind
            return {"own": kind.__name__, "fields": fields, "attributes": state}
        public = {name: item for name, item in state.items() if not name.startswith("_")}
        return {"tag": tag, "fields": fields, "attributes": public}

    def _state(self, value: Stored) -> dict[str, Any]:
        """An object's attributes, without its caches, and without its rows if so asked."""
        kind = type(value)
        _, _, per_row = schema(kind)
        state = {}
        for name, item in vars(value).items():
            is_cache = isinstance(getattr(kind, name, None), cached_property)
            holds_rows = name in per_row and item is not None
            if not is_cache and (self.rows or not holds_rows):
                state[name] = item
        if state.get("_fit_defaults"):
            state["_fit_defaults"] = self._savable_defaults(state["_fit_defaults"])
        return state

    def _savable_defaults(self, defaults: dict[str, Any]) -> dict[str, Any]:
        """Those of a model's options for `fit` that are kept.

        They serve only to fit again, which takes the rows, and may hold a random generator.
        """
        if not self.rows:
            return {}
        return {name: item for name, item in defaults.items() if self._savable(item)}

    def _object(self, value: object, entry: Entry) -> dict[str, int]:
        """Put an object's entry in the table, and give the reference to it."""
        reference = {"object": len(self.objects)}
        # It is entered before its values are encoded, since they may refer back to it.
        self._seen[id(value)] = (value, reference)
        self.objects.append(entry)
        for part in ("fields", "attributes"):
            entry[part] = {name: self.encode(item) for name, item in entry[part].items()}
        return reference

    def _array(self, value: np.ndarray) -> dict[str, int]:
        """Put an array in the table, and give the reference to it."""
        reference = {"array": len(self.arrays)}
        self._seen[id(value)] = (value, reference)
        self.arrays.append(value)
        return reference

    def _how_to_find(self, value: object) -> dict[str, Any]:
        """How to find again something that a formula took from its caller.

        It is imported, or its value is saved. An empty answer leaves it to ``load(namespace=)``.
        """
        if isinstance(value, ModuleType):
            return {"import": [value.__name__, None]} if _in_library(value.__name__) else {}
        if callable(value):
            return _how_to_import(value)
        if isinstance(value, pd.DataFrame | pd.Series) and not self.rows:
            return {}  # it may well be the data
        return {"value": self.encode(value)} if self._savable(value) else {}

    def _savable(self, value: object) -> bool:
        try:
            type(self)(self.rows).encode(value)
        except _UnsavableError:
            return False
        return True


def _as_python(value: np.generic) -> object:
    """A numpy scalar as Python's own, or as pandas' if it is a time or a duration."""
    if value.dtype.kind in "mM":
        return pd.Series([value]).iloc[0]
    return value.item()


def _in_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _how_to_import(function: object) -> dict[str, Any]:
    """The library's module and name under which a function is found; empty if there is none."""
    name = getattr(function, "__name__", "")
    home = getattr(function, "__module__", None) or ""
    for module in ("patsy", home, "numpy", "scipy.special"):
        found = getattr(sys.modules.get(module), name, None)
        if found is function and _in_library(module):
            return {"import": [module, name]}
    return {}


def _take_apart(value: object) -> tuple[str, list[Any]]:
    """A value's kind, and the parts from which that kind's entry in `_BUILDERS` makes it again."""
    if isinstance(value, dict):
        return "dict", [list(value), list(value.values())]
    if isinstance(value, pd.DataFrame):
        columns = [_values(value.iloc[:, j]) for j in range(value.shape[1])]
        return "frame", [columns, value.index, value.columns, dict(value.attrs)]
    if isinstance(value, pd.Series):
        return "series", [_values(value), value.index, value.name]
    if isinstance(value, pd.RangeIndex):
        return "range_index", [value.start, value.stop, value.step, value.name]
    if isinstance(value, pd.MultiIndex):
        return "multi_index", [list(value.levels), list(value.codes), list(value.names)]
    if isinstance(value, pd.Index):
        return "index", [_values(value), value.name]
    if isinstance(value, pd.Categorical):
        return "categorical", [value.codes, value.categories, value.ordered]
    if isinstance(value, pd.arrays.DatetimeArray) and value.tz is not None:
        return _zoned_parts(value)
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return _extension_parts(value)
    if isinstance(value, np.ndarray):
        return _object_array_parts(value)
    for kind, scalar in _SCALARS.items():
        if isinstance(value, scalar.python_type):
            return kind, scalar.parts(value)
    raise _UnsavableError(
        f"Cannot save {value!r}, of type {type(value).__name__}. Labels, index entries and options "
        "must be text, numbers, dates or intervals."
    )


def _extension_parts(array: pd.api.extensions.ExtensionArray) -> tuple[str, list[Any]]:
    """A pandas array as its items and the name of its dtype, or else as its items alone."""
    items = array.to_numpy(dtype=object)
    if isinstance(array.dtype, pd.StringDtype) and array.dtype.na_value is not pd.NA:
        return "text", [items]
    dtype = "string" if pd.api.types.is_string_dtype(array.dtype) else str(array.dtype)
    # pandas cannot make every dtype from its name, as with Arrow's decimals and dictionaries.
    with suppress(TypeError, ValueError, NotImplementedError, AssertionError):
        pd.array(items, dtype=dtype)
        return "extension", [items, dtype]
    return _object_array_parts(items)


def _object_array_parts(array: np.ndarray) -> tuple[str, list[Any]]:
    """An array of text as codes and labels; one of other objects as a list and a shape."""
    items = array.ravel()
    if pd.api.types.infer_dtype(items) != "string":
        return "objects", [items.tolist(), list(array.shape)]
    codes, labels = pd.factorize(items)
    # A missing value has the code -1, so one of them goes last among the labels.
    missing = items[codes < 0][:1].tolist()
    return "labels", [codes.reshape(array.shape), labels.tolist() + missing]


def _zoned_parts(times: pd.arrays.DatetimeArray) -> tuple[str, list[Any]]:
    """Times under a name of their zone that gives the same clocks, or else each with its offset."""
    utc = times.tz_convert(None).to_numpy()
    clocks = times.tz_localize(None)
    # dateutil's zones show the file that they were read from.
    shown = str(times.tz).removeprefix("tzfile('").removesuffix("')")
    _, _, zone = shown.rpartition("zoneinfo/")
    with suppress(KeyError, ValueError, OSError):
        if _zoned(utc, zone).tz_localize(None).equals(clocks):
            return "zoned", [utc, zone]
    return _take_apart(times.astype(object))


def _values(column: pd.Series | pd.Index) -> Any:
    """A column's numpy array, or its pandas array if its dtype is not numpy's."""
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _zoned(utc: np.ndarray, zone: str) -> pd.arrays.DatetimeArray:
    return pd.DatetimeIndex(utc).tz_localize("UTC").tz_convert(zone).array


def _text(items: np.ndarray) -> Any:
    """Text in whatever dtype this version of pandas gives it."""
    # The extra first item makes it text even if all the others are missing.
    return _values(pd.Series(["", *items]).iloc[1:])


def _objects(items: list[Any], shape: int | list[int] = -1) -> np.ndarray:
    """An array of objects, in which a tuple stays one item."""
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def _index(values: np.ndarray, name: Hashable) -> pd.Index:
    return pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)


def _series(values: np.ndarray, index: pd.Index | None = None, name: Hashable = None) -> pd.Series:
    return pd.Series(values, index=index, name=name, dtype=values.dtype)


def _frame(values: list[Any], index: pd.Index, columns: pd.Index, attrs: Names) -> pd.DataFrame:
    # The labels are set afterwards, since they may repeat.
    by_position = {position: _series(column) for position, column in enumerate(values)}
    frame = pd.DataFrame(by_position, index=pd.RangeIndex(len(index)))
    frame.index = index
    frame.columns = columns
    frame.attrs = attrs
    return frame


#: What makes a value from its parts, by the kind's name in files.
_BUILDERS: dict[str, Callable[..., Any]] = {
    **{kind: scalar.build for kind, scalar in _SCALARS.items()},
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "frame": _frame,
    "series": _series,
    "range_index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "multi_index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": _index,
    "categorical": pd.Categorical.from_codes,
    "zoned": _zoned,
    "text": _text,
    "extension": lambda items, dtype: pd.array(items, dtype=dtype),
    "labels": lambda codes, labels: _objects(labels)[codes],
    "objects": _objects,
}


def _modules(name: str) -> Iterator[ModuleType]:
    """A module and all those below it, each imported when its turn comes."""
    if name in _NOT_SEARCHED:
        return
    module = importlib.import_module(name)
    yield module
    for child in pkgutil.iter_modules(getattr(module, "__path__", []), f"{name}."):
        yield from _modules(child.name)


def tagged(tag: str) -> type[Stored]:
    """The class that has this tag, wherever in the package it is defined.

    Modules are imported until one defines it. The search ends with the whole package, so no class
    can be missed. To save time it starts in the folder that the tag is named after, and in `core`.
    """
    if tag in TAGGED:
        return TAGGED[tag]
    folders = {found.name for found in pkgutil.iter_modules(sys.modules["ordmodels"].__path__)}
    likely = [f"ordmodels.{name}" for name in (tag.split(".")[0], "core") if name in folders]
    for place in [*likely, "ordmodels"]:
        for _ in _modules(place):
            if tag in TAGGED:
                return TAGGED[tag]
    raise KeyError(f"no class has the tag {tag!r}")


class Decoder:
    """Reads what `Encoder` wrote."""

    def __init__(
        self, objects: Sequence[Entry], arrays: Sequence[np.ndarray], namespace: Names
    ) -> None:
        self.entries = objects
        self.arrays = arrays
        self.namespace = namespace
        #: The objects that have been made, by their position in `entries`.
        self.objects: dict[int, Any] = {}

    def decode(self, value: object) -> Any:
        """The value that some JSON stands for."""
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        [(kind, content)] = value.items()
        if kind == "array":
            return self.arrays[content]
        if kind == "object":
            if content not in self.objects:
                self._make(content, self.entries[content])
            return self.objects[content]
        if kind == "namespace":
            return Namespace({name: self._find(name, how) for name, how in content})
        return _BUILDERS[kind](*self.decode(content))

    def _make(self, position: int, entry: Entry) -> None:
        """Make the object of an entry, and put it in `objects`."""
        kind = tagged(entry["tag"]) if "tag" in entry else self._users_own(entry["own"])
        if not issubclass(kind, Stored):
            raise TypeError(f"{kind.__name__} is no part of a model")
        _, attribute_of, _ = schema(kind)
        unknown = entry["fields"].keys() - attribute_of.keys()
        if unknown:
            raise KeyError(f"{kind.__name__} has no field {listing(sorted(unknown))}")
        state = dict(entry["attributes"])
        for field, item in entry["fields"].items():
            state[attribute_of[field]] = item

        made = object.__new__(kind)
        # It is entered before its values are decoded, since they may refer back to it.
        self.objects[position] = made
        vars(made).update({name: self.decode(item) for name, item in state.items()})
        _fill_newer_fields(made)
        made.__loaded__()

    def _find(self, name: str, how: dict[str, Any]) -> Any:
        """Something that a formula took from its caller, in the way that the file gives."""
        if "value" in how:
            return self.decode(how["value"])
        if "import" in how:
            module_name, attribute = how["import"]
            if _in_library(module_name):
                module = importlib.import_module(module_name)
                return module if attribute is None else getattr(module, attribute)
        return self._users_own(name)

    def _users_own(self, name: str) -> Any:
        """A class, function or value that the user must give in ``namespace=``."""
        if name not in self.namespace:
            raise LoadError(
                f"The model uses your own {name!r}, which a file cannot hold. Define it, and call "
                f"load(path, namespace={{{name!r}: {name}}})."
            )
        return self.namespace[name]


def _fill_newer_fields(made: Stored) -> None:
    """Give the fields that an older file lacks their default, where a factory makes it.

    A plain default needs no help: it is found on the class.
    """
    kind = type(made)
    if not dataclasses.is_dataclass(kind):
        return
    _, _, per_row = schema(kind)
    for field in dataclasses.fields(kind):
        is_absent = field.name not in vars(made) and field.name not in per_row
        if is_absent and callable(field.default_factory):
            vars(made)[field.name] = field.default_factory()
