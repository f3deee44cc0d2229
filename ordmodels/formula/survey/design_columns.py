"""The columns that describe a survey's design, read from all the rows of the data."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Column
from ordmodels.errors import DataWarning, InputError, counted, listing, warn
from ordmodels.formula.columns.frames import align, clean
from ordmodels.formula.designs.factors import as_numbers
from ordmodels.formula.rows.data_checks import check_identifiers
from ordmodels.formula.survey.spec import Survey


def first_rows(codes: np.ndarray) -> np.ndarray:
    """The first row of each of the codes 0, 1, ..."""
    first = np.empty(codes.max(initial=-1) + 1, dtype=np.intp)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return first


def role_of(values: object, option: str) -> str:
    """What messages call an option: its column's name, or else its keyword."""
    return repr(values) if isinstance(values, str) else f"{option}="


class DesignColumns:
    """The data as a `Survey` sees them: each row's weight and unit, and any column it names."""

    def __init__(self, survey: Survey, frame: pd.DataFrame, units: Column | None) -> None:
        self.survey = survey
        self.frame = frame
        #: The data's columns that have been read.
        self.names: list[str] = []
        self.weights = np.ones(len(frame))
        if survey.weights is not None:
            self.weights = self.numbers(survey.weights, "weights")
        #: Whether a person or case has several rows, and each row's person, case or own number.
        self.grouped = units is not None
        self.units = np.arange(len(frame))
        if units is not None:
            self.units = pd.factorize(clean(align(units, frame, "groups")))[0]
        #: The rows that a model might fit.
        self.counted = (self.weights > 0) & (self.units >= 0)
        if not self.counted.any():
            raise InputError("No row has a positive weight. Check the Survey's weights=.")

    def column(self, values: Column, option: str) -> pd.Series:
        """An option's values as a clean column."""
        found = align(values, self.frame, option)
        if isinstance(values, str | pd.Series) and found.name in self.frame:
            self.names.append(found.name)
        return clean(found)

    def numbers(self, values: Column, option: str) -> Array:
        """An option's values as floats."""
        return as_numbers(self.column(values, option), role_of(values, option))

    def complete(self, values: Column, option: str) -> pd.Series:
        """A column that no row with a weight may lack."""
        column = self.column(values, option)
        role = role_of(values, option)
        gaps = int((column.isna().to_numpy() & self.counted).sum())
        if gaps:
            raise InputError(
                f"{role} is part of the survey's design, and is missing in "
                f"{counted(gaps, 'row')} with a weight. Fill them in, or if those rows are no part "
                "of the sample, take them out of the data."
            )
        check_identifiers(column, values if isinstance(values, str) else option)
        if option != "fpc":
            _check_negative_labels(column[self.counted], role)
        return column

    def by_stage(self, values: Column | None) -> list[Any]:
        """An option that may be a list of columns, as a list."""
        if values is None:
            return []
        if not isinstance(values, list | tuple):
            return [values]
        if not all(isinstance(value, str) for value in values):
            return [values]
        are_names = all(value in self.frame for value in values)
        if len(values) == len(self.frame) and not are_names:
            return [values]  # a label for each row
        return list(values)

    def check_units(self, values: np.ndarray, must: str) -> None:
        """Refuse rows of `values` that differ within a person or case."""
        if not self.grouped:
            return
        rows = np.flatnonzero(self.counted)
        units = pd.factorize(self.units[rows])[0]
        first_of_unit = rows[first_rows(units)][units]
        rtol = 1e-3 if values.dtype.kind == "f" else 0.0  # published weights are rounded
        same = np.isclose(values[rows], values[first_of_unit], rtol, atol=0.0, equal_nan=True)
        count = len(np.unique(units[~same.all(axis=1)]))
        if count:
            raise InputError(
                f"The rows of one person or case must {must}, and those of {count:,} do not. If "
                "their labels start again in each cluster, give each a label of its own."
            )


def _check_negative_labels(labels: pd.Series, role: str) -> None:
    """Warn of labels such as -9 among positive ones, which public files use for "unknown"."""
    if labels.dtype.kind not in "if":
        return
    seen = labels.unique()
    negative = np.sort(seen[seen < 0])
    are_few = 0 < len(negative) <= 3 and (seen > 0).sum() > 2 * len(negative)
    if are_few and negative[0] >= -9999 and (negative % 1 == 0).all():
        warn(
            f"{role} is {listing(negative.astype(int))} in {counted((labels < 0).sum(), 'row')} "
            "with a weight, which looks like a code for a missing value, and is taken as a real "
            "label of the design. Fill in the true labels, or take out rows that are no part of "
            "the sample. If it is real, number the labels with pandas.factorize.",
            DataWarning,
        )
