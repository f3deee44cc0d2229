"""The base class of everything that a saved model may hold."""

from __future__ import annotations

from typing import Any, ClassVar

from ordmodels.errors import NotApplicableError


class _LeftOut:
    """Stands behind a per-row attribute, and is reached only where the instance lacks it."""

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        if instance is None:
            raise AttributeError
        raise NotApplicableError(
            "This needs the training rows, and the model was saved without them (rows=False). "
            "Pass data where the method takes it, or save the fit again with rows=True."
        )


class Stored:
    """An object that `Results.save` writes as its class name and its attributes.

    The class's module and name, and its attributes' names, are part of the file format.
    Values of `functools.cached_property` are not written.
    """

    #: Attributes with an entry for each training row. ``save(rows=False)`` leaves them out.
    #: A subclass lists only its own; those of its bases are added.
    _row_fields: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        fields = (name for base in cls.__mro__ for name in vars(base).get("_row_fields", ()))
        cls._row_fields = tuple(dict.fromkeys(fields))
        for name in cls._row_fields:
            if name not in vars(cls):
                setattr(cls, name, _LeftOut())
