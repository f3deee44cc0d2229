"""Turns the objects of format 1 into the records of format 2.

Format 1 named each object by its module and class, and held all its attributes. Each family has
a module here that says what becomes of its classes. None of them imports a class.
"""

from ordmodels.core.saving.format1.base import covariance, model, results
from ordmodels.core.saving.format1.old import ABSENT, Old, Record, migrate, migrates, new, unchanged

__all__ = [
    "ABSENT",
    "Old",
    "Record",
    "covariance",
    "migrate",
    "migrates",
    "model",
    "new",
    "results",
    "unchanged",
]
