"""The objects of a format 1 file, and the table of what becomes of each class."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from ordmodels.aliases import Names
from ordmodels.core.saving.codec import Decoder, Encoder, Entry
from ordmodels.stored import is_users

#: An attribute that the file lacks, as it does per-row ones under ``rows=False``. A field that is
#: given this value is left out.
ABSENT: Any = object()

Migration = Callable[["Old"], None]
_MIGRATIONS: dict[str, Migration] = {}
#: The module here that migrates each former package, where its name differs.
_MODULES = {"core.": "formula", "partition.nested.": "nested"}
#: The models that a user's own class may extend. It is migrated as they are.
_EXTENDED = {
    name.rpartition(".")[2]: name
    for name in (
        "gee.model.OrdinalGEE",
        "glm.anderson.Stereotype",
        "glm.categorical.CategoricalGLM",
        "glm.cumulative.CumulativeLink",
        "partition.model.PartitionedGLM",
        "partition.nested.model.NestedLogit",
        "quantile.model.Torque",
        "quantile.reduction.Cancor",
        "trees.locscale.model.LocationScaleTree",
        "trees.multivariate.model.MultivariateOrdinalTree",
        "trees.multivariate.node.MultivariateOrdinalNode",
    )
}


class Record:
    """An object of format 2, as its tag and its fields."""

    def __init__(self, tag: str, /, **fields: object) -> None:
        self.tag = tag
        self.fields: dict[str, Any] = fields

    def __getitem__(self, field: str) -> Any:
        return self.fields.get(field, ABSENT)

    def entry(self) -> Entry:
        """The record as a file has it."""
        return {"tag": self.tag, "fields": self.fields, "attributes": {}}


class Old(Record):
    """An object of format 1. It becomes a record in place, so what was shared stays shared.

    ``old.was("_x")`` is an attribute as it was saved, and ``old["spec"]`` a field of the record.
    Both may be read from any object at any time: asking for a field migrates its object first.
    """

    def __init__(self, name: str, own: str = "") -> None:
        super().__init__("")
        #: The former module and class, as in "glm.problem.Structure". Empty for a user's link.
        self.name = name
        #: The class's name, if it is the user's own.
        self.own = own
        self.state: dict[str, Any] = {}
        self._read: set[str] = set()
        self._begun = False

    def was(self, attribute: str, default: object = ABSENT) -> Any:
        """An attribute as it was saved."""
        self._read.add(attribute)
        return self.state.get(attribute, default)

    def take(self, attributes: str) -> dict[str, Any]:
        """Some attributes (with spaces between them) as fields: ``_x`` is the field ``x``."""
        return {name.lstrip("_"): self.was(name) for name in attributes.split()}

    def become(self, tag: str, /, **fields: object) -> None:
        """Give the object its tag and its fields."""
        self.tag = tag
        self.fields = new(tag, **fields).fields

    def migrate(self) -> None:
        """Run the class's migration, once."""
        if self._begun:
            return
        self._begun = True
        if self.name:
            importlib.import_module(f"{__package__}.{_module_for(self.name)}")
            _MIGRATIONS[self.name](self)

    def __getitem__(self, field: str) -> Any:
        self.migrate()
        return super().__getitem__(field)

    def entry(self) -> Entry:
        """The record, with what no migration read of the user's attributes."""
        unread = {name: item for name, item in self.state.items() if name not in self._read}
        if self.own:
            return {"own": self.own, "fields": self.fields, "attributes": unread}
        public = {name: item for name, item in unread.items() if not name.startswith("_")}
        return {"tag": self.tag, "fields": self.fields, "attributes": public}


def _module_for(former_class: str) -> str:
    """The module here that registers a former class's migration when it is imported."""
    for package, module in _MODULES.items():
        if former_class.startswith(package):
            return module
    return former_class.partition(".")[0]


def _extended_model(kind: type) -> str:
    """The former name of the model that a user's class extends; empty if it extends none."""
    for base in kind.__mro__:
        if not is_users(base) and base.__name__ in _EXTENDED:
            return _EXTENDED[base.__name__]
    return ""


def new(tag: str, /, **fields: object) -> Record:
    """The record of an object that format 1 did not have."""
    return Record(tag, **{name: value for name, value in fields.items() if value is not ABSENT})


_Marked = TypeVar("_Marked", bound=Migration)


def migrates(*names: str) -> Callable[[_Marked], _Marked]:
    """Marks a function as the migration of these former classes."""

    def register(migration: _Marked) -> _Marked:
        _MIGRATIONS.update(dict.fromkeys(names, migration))
        return migration

    return register


def unchanged(name: str, tag: str, attributes: str) -> None:
    """A former class whose attributes are its fields."""

    @migrates(name)
    def keep_attributes(old: Old) -> None:
        old.become(tag, **old.take(attributes))


class _Reader(Decoder):
    """Reads each object as an `Old`."""

    def _make(self, position: int, entry: Entry) -> None:
        package, _, module = entry["module"].partition(".")
        name = entry["class"]
        if package == "ordmodels":
            old = Old(f"{module}.{name}")
        else:
            old = Old(_extended_model(self._users_own(name)), own=name)
        self.objects[position] = old
        old.state = {name: self.decode(item) for name, item in entry["state"].items()}


class _Writer(Encoder):
    """Writes each record as the object that it describes."""

    def encode(self, value: object) -> Any:
        if isinstance(value, Record) and id(value) not in self._seen:
            return self._object(value, value.entry())
        return super().encode(value)


def migrate(
    root: object, objects: Sequence[Entry], arrays: Sequence[np.ndarray], namespace: Names
) -> tuple[object, list[Entry], list[np.ndarray]]:
    """The root, objects and arrays of a format 1 file, as format 2 has them."""
    reader = _Reader(objects, arrays, namespace)
    root = reader.decode(root)
    for old in reader.objects.values():
        old.migrate()
    writer = _Writer(rows=True)
    root = writer.encode(root)
    return root, writer.objects, writer.arrays
