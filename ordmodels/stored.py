"""The base class of everything that a saved model may hold."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any, ClassVar

from ordmodels.errors import NotApplicableError

NO_ROWS = (
    "This needs the training rows, and the model was saved without them (rows=False). "
    "Pass data where the method takes it, or save the fit again with rows=True."
)


class _LeftOut:
    """Stands behind a per-row attribute, and is reached only where the instance lacks it."""

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        if instance is None:
            raise AttributeError
        raise NotApplicableError(NO_ROWS)


#: Every saved class that has been imported, by its tag.
TAGGED: dict[str, type[Stored]] = {}


class Stored:
    """An object that `Results.save` writes as its tag and its fields.

    The fields are the annotated attributes of the class and its bases, but for class variables.
    A file knows each by its name without a leading underscore. The class statement takes:

    - ``tag``, the class's name in files. It stays when the class moves or is renamed.
    - ``rows``, the attributes with an entry for each training row, between spaces.
      ``save(rows=False)`` leaves them out. They must have no default.
    - ``renamed``, the name in files of each attribute that has since got another.

    Public attributes that a user adds are saved too. So are all those of a user's own subclass,
    which needs no tag.
    """

    _tag: ClassVar[str | None] = None
    #: Attributes by their name in files.
    _fields: ClassVar[dict[str, str]] = {}
    _row_fields: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(
        cls, tag: str | None = None, rows: str = "", renamed: Mapping[str, str] | None = None
    ) -> None:
        super().__init_subclass__()
        bases = [base for base in cls.__bases__ if issubclass(base, Stored)]
        file_names: dict[str, str] = {}
        row_fields: list[str] = []
        for base in bases:
            file_names.update({attribute: name for name, attribute in base._fields.items()})
            row_fields += base._row_fields
        # A user's untagged subclass adds no fields: its attributes are saved under their own names.
        if tag is not None or not is_users(cls):
            for attribute in _instance_attributes(cls):
                file_names.setdefault(attribute, attribute.removeprefix("_"))
        file_names.update(renamed or {})
        for attribute in rows.split():
            row_fields.append(attribute)
            setattr(cls, attribute, _LeftOut())

        cls._tag = tag
        cls._fields = {name: attribute for attribute, name in file_names.items()}
        cls._row_fields = tuple(row_fields)
        if tag is not None:
            TAGGED[tag] = cls

    def __loaded__(self) -> None:
        """Restore what is not saved. `load` calls this once the object has all its fields."""


def _instance_attributes(kind: type) -> list[str]:
    """The attributes that a class itself annotates, but for class variables."""
    return [
        name
        for name, annotation in inspect.get_annotations(kind).items()
        # "_" is a dataclass's mark for keyword-only fields.
        if name != "_" and "ClassVar" not in str(annotation)
    ]


def is_users(kind: type) -> bool:
    """Whether a class is defined outside the package."""
    return kind.__module__.partition(".")[0] != __package__


def schema(kind: type[Stored]) -> tuple[str | None, dict[str, str], tuple[str, ...]]:
    """A class's tag, its attributes by their name in files, and the per-row attributes."""
    return kind._tag, kind._fields, kind._row_fields
