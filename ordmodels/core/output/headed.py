"""A table of numbers that says which way they point, wherever it is shown or written."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

#: Where a table's ``attrs`` keep its heading, so that rounding and selecting keep it too.
_KEY = "heading"
#: The column that holds the heading in a file whose top left corner is taken.
_COLUMN = "direction"
_ROWS_CHECKED = 1000
_MOST_DECIMALS = 13


class HeadedTable(pd.DataFrame):
    """A DataFrame with a heading: above it in print, and beside its numbers in a file.

    The heading is not an axis's name. The index's name would become a column's in
    ``reset_index()``, and ``to_csv`` leaves out the name of the columns.

    It is shown only while the table holds the numbers that it was made for, rounded or not. A
    reciprocal, a complement or a difference no longer points the way that the heading says.
    """

    #: pandas hands these on to the tables that are derived from this one.
    _metadata = ["_original"]  # noqa: RUF012
    _original: pd.DataFrame | None = None

    @property
    def _constructor(self) -> type[HeadedTable]:
        return HeadedTable

    def _is_unchanged(self) -> bool:
        """Whether each column's first rows hold nothing but the original's numbers."""
        if self._original is None:
            return False
        if self._original.empty:  # a table of labels
            return True
        numbers = pd.DataFrame(self).head(_ROWS_CHECKED).select_dtypes("number")
        known = [name for name in numbers.columns.unique() if name in self._original.columns]
        if not known:  # the columns were renamed, or the table was transposed
            return not numbers.empty and _among(numbers, self._original)
        return all(_among(numbers[name], self._original[name]) for name in known)

    def _for_file(self, options: dict[str, Any]) -> pd.DataFrame:
        """A plain frame with the heading in its empty top left corner, or else in a last column.

        The names by which programs read the file stay as they are.
        """
        frame = pd.DataFrame(self)
        heading = heading_of(self)
        if not heading:
            return frame
        if frame.index.names[0] is None and options.get("index", True):
            return frame.rename_axis(index=[heading, *frame.index.names[1:]])
        names_its_columns = pd.api.types.is_list_like(options.get("header"))
        if names_its_columns or _COLUMN in frame.columns:
            return frame
        return frame.assign(**{_COLUMN: heading})

    def _for_reader(self) -> pd.DataFrame:
        """A plain frame with the heading in the name of its columns."""
        frame = self._without_heading()
        heading = heading_of(self)
        if not heading:
            return frame
        first, *others = frame.columns.names
        first = heading if first is None else f"{first} ({heading})"
        return frame.rename_axis(columns=[first, *others])

    def to_csv(self, *args: Any, **kwargs: Any) -> Any:
        """See `pandas.DataFrame.to_csv`."""
        return self._for_file(kwargs).to_csv(*args, **kwargs)

    def to_excel(self, *args: Any, **kwargs: Any) -> Any:
        """See `pandas.DataFrame.to_excel`."""
        return self._for_file(kwargs).to_excel(*args, **kwargs)

    def to_markdown(self, *args: Any, **kwargs: Any) -> Any:
        """See `pandas.DataFrame.to_markdown`."""
        return self._for_file(kwargs).to_markdown(*args, **kwargs)

    def to_string(self, *args: Any, **kwargs: Any) -> Any:
        """See `pandas.DataFrame.to_string`."""
        return self._for_reader().to_string(*args, **kwargs)

    def to_html(self, *args: Any, **kwargs: Any) -> Any:
        """See `pandas.DataFrame.to_html`."""
        return self._for_reader().to_html(*args, **kwargs)

    def to_latex(self, *args: Any, **kwargs: Any) -> Any:
        """See `pandas.DataFrame.to_latex`."""
        return self._for_reader().to_latex(*args, **kwargs)

    def __repr__(self) -> str:
        # On a line of its own, the heading cannot push columns off the screen.
        table = repr(self._without_heading())
        heading = heading_of(self)
        return f"{heading}\n{table}" if heading else table

    def _repr_html_(self) -> Any:
        return self._for_reader()._repr_html_()

    def _without_heading(self) -> pd.DataFrame:
        frame = pd.DataFrame(self)
        if _KEY in self.attrs and list(frame.columns.names) == [self.attrs[_KEY]]:
            return frame.rename_axis(columns=None)
        return frame


def _among(numbers: pd.DataFrame | pd.Series, original: pd.DataFrame | pd.Series) -> bool:
    """Whether all the numbers are among the original ones, as they are or rounded alike."""
    found = numbers.to_numpy(dtype=float, na_value=np.nan).ravel()
    found = found[~np.isnan(found)]
    known = original.to_numpy(dtype=float, na_value=np.nan).ravel()
    for decimals in range(_MOST_DECIMALS):
        is_rounded = np.array_equal(found, found.round(decimals))
        if is_rounded and np.isin(found, known.round(decimals)).all():
            return True
    return bool(np.isin(found, known).all())


def headed(table: pd.DataFrame, heading: str) -> pd.DataFrame:
    """`table` with a heading. With an empty one it is the table itself."""
    if not heading:
        return table
    result = HeadedTable(table)
    result.attrs = {**table.attrs, _KEY: heading}
    result._original = pd.DataFrame(table).select_dtypes("number").copy()
    return result


def heading_of(table: pd.DataFrame | pd.Series) -> str:
    """A table's heading; empty if it has none, or if its numbers have been changed."""
    if _KEY not in table.attrs or (isinstance(table, HeadedTable) and not table._is_unchanged()):
        return ""
    return str(table.attrs[_KEY])
