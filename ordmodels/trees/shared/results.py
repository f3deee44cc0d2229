"""What the fits and the results of every kind of tree share."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ordmodels.aliases import Array, Data, Seed
from ordmodels.core.fitted import Fitted
from ordmodels.core.numerics.parallel import parallel_map, root_seed
from ordmodels.core.output.characters import levels_of
from ordmodels.errors import check_count, check_fraction
from ordmodels.formula import Factor
from ordmodels.formula.designs.covariates import Covariates
from ordmodels.stored import Stored
from ordmodels.trees.shared.nodes import Tree
from ordmodels.trees.shared.stability import Stability, regrown
from ordmodels.trees.shared.wording import Wording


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

    routes_missing = True
    spec: TreeSpec
    #: The fitted trees, by the name of their column in `apply`.
    trees: dict[str, Tree]

    def labels(self) -> list[object]:
        return super().labels() + levels_of(self.split_factors())

    def split_factors(self) -> list[Factor]:
        """The factors that the trees may split on."""
        return list(self.spec.covariates.factors)

    def offered(self, part: str) -> list[int]:
        """The covariates that one of the trees may split."""
        return list(range(len(self.spec.covariates.names)))

    def regrow(self, weights: Array, fraction: float, seed: int) -> dict[str, Tree]:
        """The trees that the same steps give on a `fraction` of the rows, with these weights.

        The least size of a leaf falls in proportion.
        """
        raise NotImplementedError

    def route(self, data: Data | None) -> pd.DataFrame:
        """The leaf of each tree that each row of `data`, or each training row, reaches."""
        frame, index, _ = self.new_rows(data)
        x = self.spec.x if data is None else self.spec.covariates.build(frame)
        return pd.DataFrame({name: tree.route(x) for name, tree in self.trees.items()}, index)


class TreeResultsMixin:
    """Gives `apply` and `stability` to the results of a tree."""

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

        Examples
        --------
        >>> import ordmodels as om
        >>> bfi = om.datasets.load_bfi()
        >>> fit = om.mvord_tree("N3 + N5 ~ sex", bfi, folds=None)
        >>> fit.apply({"sex": ["female", "male"]}).tolist()
        [2, 3]
        """
        return self._fit.route(data).squeeze(axis="columns")

    def stability(
        self,
        resamples: int = 50,
        *,
        fraction: float = 0.632,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Stability:
        """Grow the tree again on resamples, to see how often its covariates and thresholds return.

        Each resample goes through the same tests, or the same pruning, as this fit. Rows are drawn
        without replacement: a bootstrap's copies would make noise look like signal to both.

        Parameters
        ----------
        resamples : int
            How many trees to grow. Each takes nearly as long as the fit did.
        fraction : float
            The share of the rows in each. The default is a bootstrap sample's share of distinct
            rows. `min_leaf` falls in proportion.
        random_state : int or Generator, optional
            Seeds the resamples. The result does not depend on `n_jobs`.
        n_jobs : int, optional
            The number of processes; -1 for all cores.
        progress : bool, optional
            By default, long runs show progress on a terminal and in a notebook.

        Returns
        -------
        Stability
            With ``variables``, ``splits``, ``thresholds``, ``summary()`` and ``plot()``.

        Examples
        --------
        >>> import ordmodels as om
        >>> data = om.datasets.simulate_locscale(1000, random_state=2)
        >>> fit = om.locscale_tree("y ~ x3 + x4", data, scale=None, random_state=0)
        >>> stable = fit.stability(5, random_state=0)
        >>> float(stable.variables.loc[("location", "x3"), "share"])
        1.0
        """
        tasks = range(check_count("resamples", resamples))
        fraction = check_fraction("fraction", fraction)
        shared = (self._fit, fraction, root_seed(random_state))
        runs = parallel_map(regrown, shared, tasks, n_jobs=n_jobs, progress=progress, label="Trees")
        return Stability(self._fit, runs, fraction)
