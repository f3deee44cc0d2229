"""A table of numbers that says which way they point, wherever it is shown or written."""

from __future__ import annotations

from typing import Any

import pandas as pd

#: Where a table's ``attrs`` keep its heading, so that rounding and selecting keep it too.
_KEY = "heading"


class HeadedTable(pd.DataFrame):
    """A DataFrame with a heading: above it in print, and in the top left corner of a file.

    The heading is not an axis's name. The index's name would become a column's in
    ``reset_index()``, and ``to_csv`` leaves out the name of the columns.
    """

    @property
    def _constructor(self) -> type[HeadedTable]:
        return HeadedTable

    def _for_file(self) -> pd.DataFrame:
        """A plain frame with the heading in its index's name."""
        frame = pd.DataFrame(self)
        heading = heading_of(self)
        if not heading:
            return frame
        names = list(frame.index.names)
        names[-1] = heading if names[-1] is None else f"{names[-1]} ({heading})"
        return frame.set_axis(frame.index.set_names(names))

    def _for_reader(self) -> pd.DataFrame:
        """A plain frame with the heading as its columns' name, if they have no other."""
        heading = heading_of(self)
        if heading and list(self.columns.names) in ([None], [heading]):
            return pd.DataFrame(self).rename_axis(columns=heading)
        return self._for_file()

    def to_csv(self, *args: Any, **kwargs: Any) -> Any:
        """See `pandas.DataFrame.to_csv`."""
        return self._for_file().to_csv(*args, **kwargs)

    def to_excel(self, *args: Any, **kwargs: Any) -> Any:
        """See `pandas.DataFrame.to_excel`."""
        return self._for_file().to_excel(*args, **kwargs)

    def to_markdown(self, *args: Any, **kwargs: Any) -> Any:
        """See `pandas.DataFrame.to_markdown`."""
        return self._for_file().to_markdown(*args, **kwargs)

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

    # A reciprocal, a complement or a logarithm no longer points the way that the heading says.

    def __rtruediv__(self, other: Any) -> Any:
        return other / self._without_heading()

    def __rsub__(self, other: Any) -> Any:
        return other - self._without_heading()

    def __pow__(self, other: Any) -> Any:
        return self._without_heading() ** other

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        plain = [x._without_heading() if isinstance(x, HeadedTable) else x for x in inputs]
        return self._without_heading().__array_ufunc__(ufunc, method, *plain, **kwargs)

    def _without_heading(self) -> pd.DataFrame:
        frame = pd.DataFrame(self)
        if list(frame.columns.names) == [heading_of(self)]:
            return frame.rename_axis(columns=None)
        return frame


def headed(table: pd.DataFrame, heading: str) -> pd.DataFrame:
    """`table` with a heading. With an empty one it is the table itself."""
    if not heading:
        return table
    result = HeadedTable(table)
    result.attrs = {**table.attrs, _KEY: heading}
    return result


def heading_of(table: pd.DataFrame | pd.Series) -> str:
    """A table's heading; empty if it has none."""
    return str(table.attrs.get(_KEY, ""))
