"""The cells of a table of marginal means, and how such tables are reported."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Scale
from ordmodels.core.fitted import Fitted
from ordmodels.core.output.summary import Summary, Table, frame_table
from ordmodels.errors import (
    InferenceWarning,
    warn,
)
from ordmodels.postfit.effects.estimates import Estimates
from ordmodels.postfit.effects.margins import by_cell, index_of_rows
from ordmodels.postfit.means.linear import LinearMeans
from ordmodels.postfit.reporting.plots import shown


@dataclass(eq=False)
class Means:
    """A table with a row for each combination of `groups` and `compared`, the last fastest."""

    fit: Fitted
    which: Scale
    groups: dict[str, list[Any]]
    compared: dict[str, list[Any]]
    #: The levels or cutpoints that the columns stand for; None if there is just one column.
    columns: pd.Index | None
    #: Those of `linear` are numbers even where they are not estimable, since contrasts may be.
    estimates: Estimates
    #: Each fit's means of its linear predictors; empty on the other scales.
    linear: Sequence[LinearMeans]
    #: The least and the greatest value that a mean can have.
    bounds: tuple[float, float]
    notes: list[str]
    #: By compared variable, the reference that the formula declares, where it is not the first.
    passed_over: dict[str, Any]
    #: Whether each row's combination exists, which it may not where factors are nested.
    exists: np.ndarray

    def combined(self, matrix: Array) -> Estimates:
        """Combinations of the rows; NaN where they are not estimable."""
        estimable = np.ones(len(matrix), dtype=bool)
        for means in self.linear:
            estimable &= means.estimable(matrix)
        return self.estimates.combined(matrix).without(~estimable)

    @property
    def combinations(self) -> list[tuple[Any, ...]]:
        """Each combination of the values of the variables that are compared."""
        return list(product(*self.compared.values()))

    def index(self, names: Sequence[str], labels: Sequence[tuple[Any, ...]]) -> pd.Index:
        """An index with these labels in each group, and each of those in each column."""
        rows = []
        for group in product(*self.groups.values()):
            rows += [(*group, *own) for own in labels]
        index = index_of_rows([*self.groups, *names], rows)
        return index if self.columns is None else by_cell(index, self.columns)

    @property
    def heading(self) -> str:
        """Which way the means point, where the levels' numbers do not rise; else empty."""
        scale = self.fit.response.scale
        if self.which == "cumprob":
            return scale.cumulative_heading()
        if self.meaning and scale.direction != "rising":
            return f"Greater: {self.meaning}"
        return ""

    @property
    def meaning(self) -> str:
        """What a greater mean of the predictor makes, such as "higher levels more likely"."""
        return self.linear[0].meaning if self.linear else ""

    @property
    def quantity(self) -> str:
        """What the means are of."""
        scale = self.fit.response.scale
        if self.which == "linpred":
            return "the linear predictor"
        if self.which == "mean":
            return f"the expected {scale.name}"
        return scale.heading(self.which)


def report(table: pd.DataFrame, title: str, notes: list[str]) -> Summary:
    """A table whose index is spread over columns, and which says what is not estimable."""
    keys = table[[]].reset_index(allow_duplicates=True).astype(object).map(shown)
    # A label is left out where it, and all to its left, repeat those of the row above.
    repeated = (keys == keys.shift()).cummin(axis=1)
    repeated.iloc[:, -1] = False
    numbers = table.reset_index(drop=True)
    formatted = frame_table(pd.concat([keys.mask(repeated, ""), numbers], axis=1))

    not_estimable = ["not estimable"] + ["-"] * (len(table.columns) - 1)
    rows = []
    for row, unknown in zip(formatted.cells, table["estimate"].isna(), strict=True):
        if unknown:
            rows.append(row[: len(keys.columns)] + not_estimable)
        else:
            rows.append(["-" if cell == "nan" else cell for cell in row])
    return Summary([Table(rows, formatted.heading, formatted.left, title)], notes)


def with_degrees(table: pd.DataFrame, estimates: Estimates) -> pd.DataFrame:
    """The table, with a column of degrees of freedom where the tests are t tests."""
    reference = estimates.reference()
    if reference.uses_t:
        table.insert(2, "df", np.where(table["se"].isna(), np.nan, reference.dfs))
    return table


def without_absent(table: pd.DataFrame, absent: np.ndarray) -> pd.DataFrame:
    """The table without its `absent` means or contrasts, unless nothing is left."""
    hidden = absent.repeat(len(table) // len(absent))
    return table if hidden.all() else table[~hidden]


def warn_of_unknown(means: Means, estimates: Estimates, what: str, absent: np.ndarray) -> list[str]:
    """Warn of estimates that are NaN, and give the same as a note.

    Nobody expects a value of the `absent` rows, which are about combinations that do not exist.
    """
    expected = estimates.values if absent.all() else estimates.values[~absent]
    if not np.isnan(expected).any():
        return []
    why = "some items lack those cutpoints."
    if means.fit.rank_deficient:
        why = means.fit.why_not_estimable
    message = f"Some {what} are not estimable, and are NaN: {why}"
    warn(message, InferenceWarning)
    return [message]
