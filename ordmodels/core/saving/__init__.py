"""Saved models: `archive` is the file, `codec` its contents, `format1` the older files."""

from ordmodels.core.saving.archive import FORMAT_VERSION, atomic_write, load, save

__all__ = ["FORMAT_VERSION", "atomic_write", "load", "save"]
