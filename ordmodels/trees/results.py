"""What the fits and the results of every kind of tree share."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ordmodels.aliases import Array, Data
from ordmodels.core.fitted import Fitted
from ordmodels.formula.covariates import Covariates
from ordmodels.stored import Stored
from ordmodels.trees.nodes import Tree
from ordmodels.trees.wording import Wording


@dataclass(eq=False, kw_only=True)
class TreeSpec(Stored, rows="x"):
    """The covariates that a tree may split, and their matrix on the training rows."""

    covariates: Covariates
    x: Array

    @property
    def words(self) -> Wording:
        """Words for splits on them."""
        return Wording(self.covariates.names, self.covariates.levels)


@dataclass(eq=False, repr=False, kw_only=True)
class TreeFitted(Fitted):
    """A fit whose parameters belong to leaves."""

    adaptive = routes_missing = True
    spec: TreeSpec
    #: The fitted trees, by the name of their column in `apply`.
    trees: dict[str, Tree]

    def route(self, data: Data | None) -> pd.DataFrame:
        """The leaf of each tree that each row of `data`, or each training row, reaches."""
        frame, index, _ = self.new_rows(data)
        x = self.spec.x if data is None else self.spec.covariates.build(frame)
        return pd.DataFrame({name: tree.route(x) for name, tree in self.trees.items()}, index)


class TreeResultsMixin:
    """Gives `apply` to the results of a tree."""

    _fit: TreeFitted

    def apply(self, data: Data | None = None) -> pd.Series | pd.DataFrame:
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
        return self._fit.route(data).squeeze(axis="columns")
