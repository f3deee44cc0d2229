"""The tree for several ordinal responses: growth, cross-validation and choice."""

from __future__ import annotations

from typing import Any, Literal, Unpack, get_args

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
from ordmodels.core.features.keywords import model_function
from ordmodels.core.model import Model, fit_from, fit_method
from ordmodels.core.numerics.parallel import root_seed
from ordmodels.core.weights import weights_warning
from ordmodels.errors import (
    ConvergenceWarning,
    DataWarning,
    InferenceWarning,
    InputError,
    check_choice,
    check_count,
    counted,
)
from ordmodels.trees.multivariate.fitting import grow_large
from ordmodels.trees.multivariate.kernel import nodes, pruning
from ordmodels.trees.multivariate.kernel.criteria import CriterionName, make_criterion
from ordmodels.trees.multivariate.kernel.normaliser import new_chain
from ordmodels.trees.multivariate.kernel.unanswered import lost_information
from ordmodels.trees.multivariate.reading import MultivariateSpec
from ordmodels.trees.multivariate.results.base import MultivariateOrdinalTreeResults
from ordmodels.trees.multivariate.results.fitted import MultivariateFitted
from ordmodels.trees.multivariate.results.joint import check_amount, read_responses
from ordmodels.trees.shared.nodes import ROOT, Tree

_WEIGHTS_HINT = ' Weights count as rows; if yours are shares, pass weight_type="sampling".'


class MultivariateOrdinalTree(Model, tag="mvord.tree_model"):
    """A tree for several ordinal responses. See `mvord_tree`.

    Parameters
    ----------
    endog : array_like
        A column for each response.
    exog : array_like, optional
        The covariates. A frame keeps its names and dtypes; an array's columns are x1, x2, ...
    **options
        `levels`, `weights` and the other common keywords.
    """

    _spec: MultivariateSpec

    def _setup(self, formula: str, data: Data, **common: Unpack[Common]) -> None:
        self._sample = read_responses(formula, data, common, imputes=True)
        covariates, x = self._sample.covariates()
        gaps = {j: int(n) for j, n in enumerate(np.isnan(x).sum(axis=0)) if n}
        skipped = int((self._sample.y < 0).any(axis=1).sum())
        imputes = str(common.get("missing")) == "impute"
        self._spec = MultivariateSpec(
            self._sample, covariates=covariates, x=x, gaps=gaps, imputes=imputes, skipped=skipped
        )

    def _main_design(self) -> tuple[list[str], np.ndarray]:
        return self._spec.covariates.names, self._spec.x

    @fit_method
    def fit(
        self,
        *,
        folds: int | None = 5,
        repeats: int = 10,
        rule: pruning.Rule = "1se",
        criterion: CriterionName = "ordinal",
        min_leaf: float | None = None,
        max_depth: int = 10,
        penalty: float | Literal["auto"] = "auto",
        screen: bool | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> MultivariateOrdinalTreeResults:
        """Grow the tree and prune it. The keywords are described under `mvord_tree`."""
        weights = self._spec.weights
        if folds is not None:
            self._check_folds(folds)
        if min_leaf is None:
            ample = max(20, 3 * self._spec.lattice.dimension)
            min_leaf = min(ample, max(10, round(weights.sum() / 8)))
        shrinks = isinstance(penalty, str) and penalty == "auto"
        if screen not in (None, True, False):
            raise InputError(f"screen must be True, False or None, not {screen!r}.")
        if not isinstance(random_state, int | np.integer):  # a refit then has the same folds
            random_state = root_seed(random_state)
        options: dict[str, Any] = {
            "folds": folds,
            "repeats": check_count("repeats", repeats),
            "rule": check_choice("rule", rule, get_args(pruning.Rule)),
            "criterion": check_choice("criterion", criterion, get_args(CriterionName)),
            "min_leaf": check_amount("min_leaf", min_leaf),
            "max_depth": check_count("max_depth", max_depth, 0),
            "penalty": penalty if shrinks else check_amount('penalty, unless "auto",', penalty),
            "screen": screen,
            "random_state": int(random_state),
            "n_jobs": n_jobs,
            "progress": progress,
        }
        if criterion == "numeric" and self._spec.skipped:
            raise InputError(
                'criterion="numeric" cannot use rows that skipped a response. Use another '
                'criterion, or missing="drop".'
            )
        if len(self._spec.levels) > 1 and (self._sample.y >= 0).sum(axis=1).max() < 2:
            raise InputError(
                "No row answered two of the responses, so nothing tells how they go together. "
                "Fit a tree to each response alone."
            )
        large = grow_large(self._spec, weights, options)
        by_node, reached = self._fit_nodes(large.tree, large.spread, large.shrinkage)
        fit = MultivariateFitted(
            sample=self._sample,
            params=pd.Series(dtype=float),
            converged=large.converged and reached,
            options=options,
            spec=self._spec,
            trees={},
            grown=large.tree,
            sequence=large.sequence,
            cost=large.cost,
            shrinkage=large.shrinkage,
            **by_node,
        )
        fit = fit.cut_to(large.tree, "not pruned") if folds is None else fit.cut_by(rule)
        self._report(fit)
        end_fit(fit)
        return MultivariateOrdinalTreeResults(self, fit)

    def _check_folds(self, folds: int) -> None:
        """Refuse anything but a number of folds that the rows can fill."""
        if isinstance(folds, str) or np.iterable(folds):
            raise InputError(
                "mvord_tree takes no folds of your own: its standard error comes from dealing the "
                "rows afresh in each repeat. Give folds= a number. To validate on your own folds, "
                "fit with folds=None, and score each prune() by loglike() on the held-out rows."
            )
        rows = self._sample.nobs
        if self._sample.weight_type == "frequency":
            rows = int(np.ceil(self._spec.weights).sum())
        if check_count("folds", folds, 2) > rows:
            raise InputError(f"folds={folds} needs as many rows, and there are {rows}.")

    def _fit_nodes(
        self, tree: Tree, penalty: float, shrinkage: float
    ) -> tuple[dict[str, Any], bool]:
        """The ordinal model in every node, whatever criterion grew the tree.

        Returns the fit's arrays by node, and whether all nodes converged.
        """
        spec = self._spec
        weights = self._spec.weights
        ordinal = make_criterion("ordinal", self._sample.y, spec.levels, penalty)
        ordinal.shrinkage = shrinkage
        by_number = nodes.fit_tree(ordinal, tree, spec.x, weights)
        fits = [by_number[number] for number in (ROOT, *tree.nodes)]  # Row 0 is unused.
        penalised = np.array([fit.penalised for fit in fits])
        arrays = {
            "coefficients": np.array([fit.coefficients for fit in fits]),
            "sums": np.array([fit.total for fit in fits]),
            "means": penalised[:, 1:] / penalised[:, :1],
        }
        if spec.skipped:
            lattice = spec.lattice
            chain = new_chain(spec.lattice)
            arrays["loglikes"] = np.array([fit.loglike for fit in fits])
            arrays["lost"] = lost = np.zeros((len(fits), lattice.dimension, lattice.dimension))
            y = self._sample.y
            given = np.hstack([y[:, [j]] == np.arange(k) for j, k in enumerate(spec.levels)])
            arrays["answered"] = np.zeros((len(fits), given.shape[1]))
            for number, rows in tree.descend(spec.x):
                arrays["answered"][number] = given[rows].sum(axis=0)
                gaps = rows[ordinal.skipping(rows)]
                eta = fits[number].coefficients[1:]
                lost[number] = lost_information(
                    lattice, chain, eta, ordinal.codes[gaps], weights[gaps]
                )
        return arrays, all(fit.converged for fit in fits)

    def _report(self, fit: MultivariateFitted) -> None:
        options = fit.options
        fit.warn(weights_warning(self._sample, "mvord_tree"), DataWarning)
        total = self._spec.weights.sum()
        least = options["min_leaf"]
        if total < 2 * least and self._spec.x.shape[1]:
            message = (
                f"No split was tried: {counted(total, 'row')} cannot fill two leaves of "
                f"min_leaf={least:g}. Lower min_leaf, or merge levels so that a leaf has fewer "
                "parameters."
            )
            if self._sample.weight_type == "frequency" and total < self._sample.nobs:
                message += _WEIGHTS_HINT
            fit.warn(message, DataWarning)
        if options["folds"] and options["repeats"] == 1 and options["rule"] == "1se":
            fit.warn(
                "One repeat gives no standard error, so the tree of least cross-validated cost was "
                'chosen. Use more repeats, or rule="min".',
                InferenceWarning,
            )
        if not fit.converged:
            fit.warn(
                "The fit did not converge in some nodes. Raise penalty or min_leaf.",
                ConvergenceWarning,
            )


@model_function
def mvord_tree(
    formula: str,
    data: Data,
    *,
    folds: int | None = 5,
    repeats: int = 10,
    rule: pruning.Rule = "1se",
    criterion: CriterionName = "ordinal",
    min_leaf: float | None = None,
    max_depth: int = 10,
    penalty: float | Literal["auto"] = "auto",
    screen: bool | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing | Literal["impute"] = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
) -> MultivariateOrdinalTreeResults:
    """Grow a tree for several ordinal responses, and prune it by cross-validation.

    Each node holds a joint model of the responses (see `mvord_node`), and each split maximises
    the two children's log-likelihood (Zhang and Ye, 2008).

    Parameters
    ----------
    formula : str
        Responses and covariates, as in ``"y1 + y2 + y3 ~ ."``. Responses may be binary, or differ
        in their levels; their order matters. Covariates are numeric, ordered or nominal.
    data : DataFrame
        A row for each person. A row with a missing covariate follows the child with more training
        rows, here and in prediction.
    folds : int or None
        The number of folds. None skips cross-validation, and returns the tree unpruned.
    repeats : int
        How often the cross-validation is repeated. The standard deviation of the repeats' costs
        is the standard error.
    rule : {"1se", "min"}
        Keep the smallest tree within one standard error of the least cost, or the tree of least
        cost.
    criterion : {"ordinal", "binary", "numeric"}
        The likelihood that grows and prunes. "binary" first cuts each response at its middle (a
        middle level counts as low). "numeric" treats the codes as multivariate normal. The
        leaves hold the ordinal model in every case.
    min_leaf : float, optional
        The least number of rows in a leaf, with weights. The default is three for each parameter
        of a node, and at least 20; in a small sample it falls to an eighth of the rows, or 10.
    max_depth : int
        The most splits from the root to a leaf.
    penalty : "auto" or float
        "auto" shrinks each node towards its parent, as far as cross-validation finds best. A number
        instead adds that many rows to each node, spread evenly over all response patterns.
    screen : bool, optional
        Whether a covariate's many thresholds are ranked by a score test, and only the best few are
        fitted. By default they are with ``penalty="auto"``, and all are fitted with a number.
    random_state : int or numpy.random.Generator, optional
        The seed of the folds.
    n_jobs : int, optional
        The number of processes for the folds; -1 for all cores. The tree does not depend on it.
    progress : bool, optional
        Whether to show a progress bar. By default it shows on a terminal or in a notebook.
    missing : {"drop", "impute", "raise"}
        What to do with a row that lacks a response. "impute" keeps it, with the likelihood of what
        was answered, which is right if the answers are missing at random.
    levels, weights, weight_type, subset, na_values, namespace
        See :doc:`/formulas`. `levels` is one list for all responses, or a dict by name.

    Returns
    -------
    MultivariateOrdinalTreeResults

    Examples
    --------
    >>> import ordmodels as om
    >>> bfi = om.datasets.load_bfi()
    >>> fit = om.mvord_tree("N3 + N5 ~ sex", bfi, missing="impute", random_state=0)
    >>> fit.leaves.rule.tolist()
    ['sex = female', 'sex = male']
    """
    return fit_from(MultivariateOrdinalTree, locals())
