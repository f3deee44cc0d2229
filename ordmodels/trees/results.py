"""What the results of every kind of tree do."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ordmodels.trees.nodes import Tree


class TreeResultsMixin:
    """Gives `apply` to a results class that supplies the two hooks."""

    def _named_trees(self) -> dict[str, Tree]:
        """The fitted trees, by the name of their column in `apply`."""
        raise NotImplementedError

    def _covariate_rows(self, data: Any) -> tuple[np.ndarray, pd.Index]:
        """The covariate matrix and index of `data`, or of the training rows for None."""
        raise NotImplementedError

    def apply(self, data: Any = None) -> pd.Series | pd.DataFrame:
        """The number of the leaf that each row reaches.

        Parameters
        ----------
        data : DataFrame, optional
            New rows. The default is the training rows.

        Returns
        -------
        Series or DataFrame
            With the input's index. A model of two trees gives a column for each.
        """
        x, index = self._covariate_rows(data)
        leaves = {name: tree.route(x) for name, tree in self._named_trees().items()}
        return pd.DataFrame(leaves, index=index).squeeze(axis="columns")
