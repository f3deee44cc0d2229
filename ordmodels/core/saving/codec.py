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
from typing import Any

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
_Scalar = tuple[Any, Callable[[Any], Any], Callable[..., Any]]
#: Kind: (type, its parts, the value from those parts). A subclass stands before its base.
_SCALARS: dict[str, _Scalar] = {
    "float": (float, lambda v: [repr(v)], float),
    "tuple": (tuple, list, lambda *items: items),
    "set": (set, lambda v: sorted(v, key=repr), lambda *items: set(items)),
    "frozenset": (frozenset, lambda v: sorted(v, key=repr), lambda *items: frozenset(items)),
    "range": (range, lambda v: [v.start, v.stop, v.step], range),
    "slice": (slice, lambda v: [v.start, v.stop, v.step], slice),
    "bytes": (bytes, lambda v: [v.hex()], bytes.fromhex),
    "decimal": (Decimal, lambda v: [str(v)], Decimal),
    "na": (type(pd.NA), lambda v: [], lambda: pd.NA),
    "nat": (type(pd.NaT), lambda v: [], lambda: pd.NaT),
    "timestamp": (dt.datetime, lambda v: [v.isoformat()], pd.Timestamp),
    "date": (dt.date, lambda v: [v.isoformat()], dt.date.fromisoformat),
    "time": (dt.time, lambda v: [v.isoformat()], dt.time.fromisoformat),
    "timedelta": (dt.timedelta, lambda v: [pd.Timedelta(v).value], pd.Timedelta),
    "period": (pd.Period, lambda v: [str(v), v.freqstr], pd.Period),
    "interval": (pd.Interval, lambda v: [v.left, v.right, v.closed], pd.Interval),
}


class _UnsavableError(InputError):
    pass


class Encoder:
    """Collects the tables `objects` and `arrays` while it encodes."""

    def __init__(self, rows: bool) -> None:
        self.rows = rows
        self.objects: list[Entry] = []
        self.arrays: list[np.ndarray] = []
        #: The user's own classes and functions, which `Decoder` must be given.
        self.namespace: dict[str, Any] = {}
        # Each entry holds on to its object, so that no other can take its id.
        self._seen: dict[int, tuple[Any, dict[str, int]]] = {}

    def encode(self, value: object) -> Any:
        """`value` as JSON."""
        if isinstance(value, np.generic):
            value = pd.Series([value]).iloc[0] if value.dtype.kind in "mM" else value.item()
        if value is None or type(value) in (bool, int, str):
            return value
        if isinstance(value, float) and math.isfinite(value):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if id(value) in self._seen:
            return self._seen[id(value)][1]
        if isinstance(value, Stored):
            return self._object(value, self._describe(value))
        if isinstance(value, np.ndarray) and value.dtype != object:
            self._seen[id(value)] = value, {"array": len(self.arrays)}
            self.arrays.append(value)
            return self._seen[id(value)][1]
        if isinstance(value, Namespace):
            self.namespace = {**value, **self.namespace}
            return {"namespace": [[name, self._callers(item)] for name, item in value.items()]}
        kind, parts = _take_apart(value)
        return {kind: self.encode(parts)}

    def _describe(self, value: Stored) -> Entry:
        """An object's entry, with its values not yet encoded."""
        kind, (tag, names, rows) = type(value), schema(type(value))
        if not (tag or is_users(kind)):
            raise _UnsavableError(f"Cannot save a {kind.__name__}.")
        state = {
            name: item
            for name, item in vars(value).items()
            if (self.rows or item is None or name not in rows)
            and not isinstance(getattr(kind, name, None), cached_property)
        }
        # These serve only to fit again, which takes the rows, and may hold a random generator.
        if items := (state.get("_fit_defaults") or {}).items():
            state["_fit_defaults"] = {k: v for k, v in items if self.rows and self._savable(v)}
        fields = {field: state.pop(name) for field, name in names.items() if name in state}
        users = {name: item for name, item in state.items() if not (tag and name.startswith("_"))}
        if not tag:
            self.namespace[kind.__name__] = kind
        known_as = {"tag": tag} if tag else {"own": kind.__name__}
        return {**known_as, "fields": fields, "attributes": users}

    def _object(self, value: object, entry: Entry) -> dict[str, int]:
        self._seen[id(value)] = value, {"object": len(self.objects)}
        self.objects.append(entry)
        for part in ("fields", "attributes"):
            entry[part] = {name: self.encode(item) for name, item in entry[part].items()}
        return self._seen[id(value)][1]

    def _callers(self, value: object) -> dict[str, Any]:
        """How to find again something that a formula took from its caller."""
        if isinstance(value, ModuleType):
            known = value.__name__.split(".")[0] in _LIBRARIES
            return {"import": [value.__name__, None]} if known else {}
        if callable(value):
            name = getattr(value, "__name__", "")
            home = getattr(value, "__module__", None) or ""
            for module in ("patsy", home, "numpy", "scipy.special"):
                found = getattr(sys.modules.get(module), name, None)
                if found is value and module.split(".")[0] in _LIBRARIES:
                    return {"import": [module, name]}
            return {}
        if isinstance(value, pd.DataFrame | pd.Series) and not self.rows:
            return {}  # it may well be the data
        return {"value": self.encode(value)} if self._savable(value) else {}

    def _savable(self, value: object) -> bool:
        try:
            type(self)(self.rows).encode(value)
        except _UnsavableError:
            return False
        return True


def _take_apart(value: object) -> tuple[str, list[Any]]:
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
        return _zoned(value)
    if isinstance(value, pd.api.extensions.ExtensionArray):
        if isinstance(value.dtype, pd.StringDtype) and value.dtype.na_value is not pd.NA:
            return "text", [value.to_numpy(dtype=object)]
        dtype = "string" if pd.api.types.is_string_dtype(value.dtype) else str(value.dtype)
        items = value.to_numpy(dtype=object)
        # pandas cannot make every dtype from its name, as with Arrow's decimals and dictionaries.
        with suppress(TypeError, ValueError, NotImplementedError, AssertionError):
            pd.array(items, dtype=dtype)
            return "extension", [items, dtype]
        return _take_apart(items)
    if isinstance(value, np.ndarray):
        items = value.ravel()
        if pd.api.types.infer_dtype(items) == "string":
            codes, labels = pd.factorize(items)
            gap = items[codes < 0][:1].tolist()
            return "labels", [codes.reshape(value.shape), labels.tolist() + gap]
        return "objects", [items.tolist(), list(value.shape)]
    for kind, (cls, parts, _) in _SCALARS.items():
        if isinstance(value, cls):
            return kind, parts(value)
    raise _UnsavableError(
        f"Cannot save {value!r}, of type {type(value).__name__}. Labels, index entries and options "
        "must be text, numbers, dates or intervals."
    )


def _zoned(times: pd.arrays.DatetimeArray) -> tuple[str, list[Any]]:
    """Times under a name of their zone that gives the same clocks, or else each with its offset."""
    utc, clocks = times.tz_convert(None).to_numpy(), times.tz_localize(None)
    # dateutil's zones show the file that they were read from.
    name = str(times.tz).removeprefix("tzfile('").removesuffix("')").rpartition("zoneinfo/")[2]
    with suppress(KeyError, ValueError, OSError):
        if _BUILDERS["zoned"](utc, name).tz_localize(None).equals(clocks):
            return "zoned", [utc, name]
    return _take_apart(times.astype(object))


def _values(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _objects(items: list[Any], shape: int | list[int] = -1) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def _series(values: np.ndarray, index: pd.Index | None = None, name: Hashable = None) -> pd.Series:
    return pd.Series(values, index=index, name=name, dtype=values.dtype)


def _frame(values: list[Any], index: pd.Index, columns: pd.Index, attrs: Names) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(map(_series, values))), index=pd.RangeIndex(len(index)))
    frame.index, frame.columns, frame.attrs = index, columns, attrs
    return frame


_BUILDERS: dict[str, Callable[..., Any]] = {
    **{kind: build for kind, (_, _, build) in _SCALARS.items()},
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "frame": _frame,
    "series": _series,
    "range_index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "multi_index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": lambda v, name: pd.Index(v, dtype=v.dtype, name=name, tupleize_cols=False),
    "categorical": pd.Categorical.from_codes,
    "zoned": lambda utc, zone: pd.DatetimeIndex(utc).tz_localize("UTC").tz_convert(zone).array,
    # Whatever dtype this version of pandas gives text.
    "text": lambda items: _values(pd.Series(["", *items]).iloc[1:]),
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
        self.entries, self.arrays, self.namespace = objects, arrays, namespace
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
            return Namespace({name: self._callers(name, how) for name, how in content})
        return _BUILDERS[kind](*self.decode(content))

    def _make(self, position: int, entry: Entry) -> None:
        kind = tagged(entry["tag"]) if "tag" in entry else self._callers(entry["own"], {})
        if not issubclass(kind, Stored):
            raise TypeError(f"{kind.__name__} is no part of a model")
        self.objects[position] = made = object.__new__(kind)
        _, names, per_row = schema(kind)
        if unknown := entry["fields"].keys() - names.keys():
            raise KeyError(f"{kind.__name__} has no field {listing(sorted(unknown))}")
        state = entry["attributes"] | {names[k]: v for k, v in entry["fields"].items()}
        vars(made).update({name: self.decode(item) for name, item in state.items()})
        # An older file lacks newer fields, and only a plain default is found on the class.
        for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
            if callable(field.default_factory) and field.name not in (*state, *per_row):
                vars(made)[field.name] = field.default_factory()
        made.__loaded__()

    def _callers(self, name: str, how: dict[str, Any]) -> Any:
        if "value" in how:
            return self.decode(how["value"])
        if "import" in how and how["import"][0].split(".")[0] in _LIBRARIES:
            module = importlib.import_module(how["import"][0])
            return module if how["import"][1] is None else getattr(module, how["import"][1])
        if name not in self.namespace:
            raise LoadError(
                f"The model uses your own {name!r}, which a file cannot hold. Define it, and call "
                f"load(path, namespace={{{name!r}: {name}}})."
            )
        return self.namespace[name]
