"""The forest for one or several ordinal responses."""

from __future__ import annotations

import copy
from typing import Literal, Self, Unpack

import numpy as np
import pandas as pd

from ordmodels.aliases import (
    Column,
    Common,
    Data,
    Levels,
    Missing,
    Names,
    NaValues,
    Seed,
    WeightType,
)
from ordmodels.core.ending import end_fit
from ordmodels.core.features.declarations import DECLARATIONS
from ordmodels.core.features.keywords import model_function
from ordmodels.core.features.needs import Need
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.model import Model, fit_from, fit_method
from ordmodels.core.numerics.parallel import root_seed, task_rng
from ordmodels.core.weights import weights_warning
from ordmodels.errors import DataWarning, InferenceWarning, InputError, check_count, counted
from ordmodels.forest.kernel.ensemble import FOLD_STREAM, grow_forest
from ordmodels.forest.kernel.rows import IN_BAG, DistinctRows
from ordmodels.forest.results.base import OrdinalForestResults
from ordmodels.forest.results.fitted import ForestFitted, one_response
from ordmodels.formula import Covariates, factorize, prepare

#: A covariate's codes are held in 16 bits.
MOST_LEVELS = 65_000


class OrdinalForest(Model, tag="forest.model"):
    """A forest for one or several ordinal responses. See `ordforest`.

    Parameters
    ----------
    endog : array_like
        The response, or a column for each.
    exog : array_like
        The covariates. A frame keeps its names and dtypes; an array's columns are x1, x2, ...
    **options
        The keywords of `ordforest`.
    """

    _covariates: Covariates

    def _setup(
        self, formula: str, data: Data, *, groups: Column | None = None, **common: Unpack[Common]
    ) -> None:
        keep = common.get("missing") != "raise"
        columns = {"groups": groups}
        self._sample = sample = prepare(
            formula, data, columns=columns, several=True, keep_missing_covariates=keep, **common
        )
        if len(sample.responses) == 1:
            sample.y = sample.y[:, 0]
        self._covariates = sample.covariates()[0]
        if not self._covariates.names:
            raise InputError(f'A forest needs covariates, and {formula!r} has none. Try "y ~ .".')
        for name, levels in zip(self._covariates.names, self._covariates.levels, strict=True):
            if len(levels or ()) > MOST_LEVELS:
                raise InputError(
                    f"The covariate {name!r} has more than {MOST_LEVELS:,} levels. Merge the rare "
                    "ones, or pass it as groups= if it identifies people."
                )

    def _main_design(self) -> tuple[list[str], np.ndarray]:
        return self._covariates.names, self._covariates.build(self._sample.frame)

    def for_response(self, name: str) -> Self:
        """The model of one of the responses, on the same rows."""
        model = copy.copy(self)
        model._sample = one_response(self._sample, name)[0]
        return model

    def _groups(self) -> np.ndarray | None:
        if "groups" not in self._sample.columns:
            return None
        codes = np.unique(factorize(self._sample.column("groups"))[0], return_inverse=True)[1]
        if not codes.any():
            raise InputError(
                "groups has the same value in every row, so no group can be left out of a tree. "
                "Give each person a value of their own, or leave groups out."
            )
        return codes

    @fit_method
    def fit(
        self,
        *,
        trees: int = 500,
        min_leaf: int | Literal["auto"] = "auto",
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> OrdinalForestResults:
        """Grow the forest. The keywords are described under `ordforest`."""
        trees = check_count("trees", trees)
        if isinstance(min_leaf, str) and min_leaf != "auto":
            raise InputError(f'min_leaf must be "auto" or a whole number, not {min_leaf!r}.')
        least = None if min_leaf == "auto" else check_count("min_leaf", min_leaf)
        if not isinstance(random_state, int | np.integer):  # a refit then has the same trees
            random_state = root_seed(random_state)
        sample = self._sample
        covariates = self._covariates
        seed = root_seed(random_state)
        x = self.exog
        groups = self._groups()
        ensembles = []
        n_levels = np.array([len(levels or ()) for levels in covariates.levels], dtype=np.int64)
        nominal = np.array([kind == "nominal" for kind in covariates.kinds])
        frequency = sample.weight_type == "frequency"
        for response, y in zip(sample.responses, sample.y.reshape(len(x), -1).T, strict=True):
            rng = task_rng(seed, FOLD_STREAM)
            count = len(response.levels)
            rows = DistinctRows.arrange(x, y, count, sample.weights, frequency, groups, rng)
            ensembles.append(
                grow_forest(rows, n_levels, nominal, trees, least, seed, n_jobs, progress)
            )
        chosen = {
            response.name: pd.Series({"min_leaf": forest.min_leaf, "blend": forest.blend})
            for response, forest in zip(sample.responses, ensembles, strict=True)
        }
        params = pd.concat(chosen, names=["response", "parameter"])
        fit = ForestFitted(
            sample=sample,
            params=params if len(chosen) > 1 else params[sample.response.name],
            options={
                "trees": trees,
                "min_leaf": least or "auto",
                "random_state": int(random_state),
                "n_jobs": n_jobs,
                "progress": progress,
            },
            covariance=Covariance(why_not=DECLARATIONS["ordforest"].lacks[Need.ERRORS]),
            covariates=covariates,
            ensembles=ensembles,
            n_groups=None if groups is None else int(groups.max()) + 1,
        )
        _report(fit, least)
        end_fit(fit)
        return OrdinalForestResults(self, fit)


def _report(fit: ForestFitted, least: int | None) -> None:
    """Warn of trees with no split, rows with no out-of-bag score, and doubtful weights."""
    if least and not any((forest.trees.sizes[:, 1] > 1).any() for forest in fit.ensembles):
        fit.warn(
            f"No tree has a split. A tree gets about {IN_BAG:.0%} of the rows, and needs "
            f"{2 * least:,} for two leaves of min_leaf={least:,}. Lower min_leaf.",
            DataWarning,
        )
    unscored = max(int(np.isnan(forest.oob[:, 0]).sum()) for forest in fit.ensembles)
    if unscored:
        fit.warn(
            f"No tree left out {counted(unscored, 'row')}, so the out-of-bag scores and the "
            "importance rest on the others. Grow more trees.",
            InferenceWarning,
        )
    fit.warn(weights_warning(fit.sample, "ordforest"), DataWarning)


@model_function
def ordforest(
    formula: str,
    data: Data,
    *,
    trees: int = 500,
    min_leaf: int | Literal["auto"] = "auto",
    groups: Column | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
) -> OrdinalForestResults:
    """Grow a random forest that predicts the probabilities of ordinal responses.

    Its trees split on the ranked probability score. A proportional odds model gives them its
    linear predictor as a further covariate, and is blended with them in the share that does best
    out of bag.

    Parameters
    ----------
    formula : str
        As in ``"y ~ ."``, or ``"y1 + y2 ~ ."`` for a forest each. Covariates are numeric, ordered
        or nominal.
    data : DataFrame
        Rows with a missing response are dropped and counted. Those with missing covariates stay.
    trees : int
        The number of trees.
    min_leaf : int or "auto"
        The least number of a tree's rows in a leaf. "auto" chooses it out of bag.
    groups : str or array_like, optional
        The person or cluster of each row. A tree then gets or lacks each one whole, so that the
        out-of-bag scores are those for new people.
    random_state : int or numpy.random.Generator, optional
        The seed.
    n_jobs : int, optional
        The number of processes for the trees; -1 for all cores. The forest does not depend on it.
    progress : bool, optional
        Whether to show a progress bar. By default it shows on a terminal or in a notebook.
    levels, weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`. A frequency weight is that many separate observations; for survey
        weights pass ``weight_type="sampling"``.

    Returns
    -------
    OrdinalForestResults

    Examples
    --------
    >>> import ordmodels as om
    >>> wine = om.datasets.load_wine()
    >>> fit = om.ordforest("rating ~ temp + contact", wine, trees=50, random_state=0)
    >>> fit.importance.idxmax()
    'temp'
    """
    return fit_from(OrdinalForest, locals())
