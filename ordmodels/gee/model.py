"""The Heagerty-Zeger marginal model for clustered ordinal answers."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ordmodels.core.links import get_link
from ordmodels.core.model import Model
from ordmodels.errors import DataWarning, InputError, check_choice, counted, listing, warn
from ordmodels.formula import Factor, as_frame
from ordmodels.formula.namespace import caller_names
from ordmodels.gee.fitting import COV_TYPES, METHODS, fit_model
from ordmodels.gee.kernel.layout import Answers, Problem
from ordmodels.gee.reading import limits
from ordmodels.gee.reading.answers import per_person, read_answers
from ordmodels.gee.reading.association import Association, Pairs, independent_columns
from ordmodels.gee.results.base import OrdinalGEEResults

_NOT_SAVED = "A saved model keeps only the columns that it uses: fit it again to use others."


class OrdinalGEE(Model):
    """The model behind `ordgee`.

    ``OrdinalGEE.from_formula(formula, data, ...)`` takes the keywords of `ordgee`.

    Parameters
    ----------
    endog : array_like
        The answers: a vector, with ``groups=`` (and ``item=``) of the same length, or a matrix
        with a row for each person and a column for each item.
    exog : array_like, optional
        The covariates, with no constant.
    **options
        The keywords of `ordgee`.
    """

    _row_fields = ("_person", "_item", "_y", "_x")

    def _setup(
        self,
        formula: str,
        data: Any,
        *,
        groups: Any = "id",
        item: Any = "item",
        association: str = "exchangeable",
        method: str = "gee1",
        link: Any = "logit",
        cov_type: str = "robust",
        **common: Any,
    ) -> None:
        self.link = get_link(link)
        self._defaults = {
            "method": check_choice("method", method, METHODS),
            "cov_type": check_choice("cov_type", cov_type, COV_TYPES),
        }
        frame = as_frame(data)
        names = caller_names(common.get("namespace"))
        self._association = Association(association, frame.columns, names)
        self._sample, self._items, self._person, self._item, self._y = read_answers(
            formula, frame, self._association.covariates, groups=groups, item=item, **common
        )
        self._person_weights(self._sample.weights, self._person)
        self._learn_mean()
        self._learn_association()

    @property
    def association(self) -> str:
        """The association model's name or formula."""
        return self._association.text

    # The mean model

    @property
    def _item_cuts(self) -> np.ndarray:
        """Each item's number of cutpoints."""
        responses = self._items.responses or [self._sample.response] * len(self._items.labels)
        return np.array([len(response.levels) - 1 for response in responses])

    @property
    def _cutoffs(self) -> list[Any]:
        """The levels of `cutoff`: the level below each cutpoint, or its number if items differ."""
        below = [r.levels[:-1] for r in self._items.responses or [self._sample.response]]
        longest = max(below, key=len)
        shared = all(levels == longest[: len(levels)] for levels in below)
        return longest if shared else list(range(1, len(longest) + 1))

    @property
    def _threshold_names(self) -> list[str]:
        if self._items.responses is None:
            return self._sample.response.cut_names
        own = self._items.responses
        return [name.replace("[", f"[{r.name}:", 1) for r in own for name in r.cut_names]

    @property
    def _names(self) -> list[str]:
        return self._threshold_names + self._design.names

    def _learn_mean(self) -> None:
        sample, shared = self._sample, self._items.responses is None
        cuts, thresholds = len(self._cutoffs), len(self._threshold_names)
        limits.check_mean(sample.nobs, cuts, thresholds)
        design, x = sample.design(cutoffs=self._cutoffs, drop_collinear=shared)
        limits.check_mean(sample.nobs, cuts, thresholds + len(design.names))
        if not shared and design.names:
            # Each item's cutpoints absorb whatever is constant within the item.
            one_row = np.unique(self._item, return_index=True)[1]
            within = (x - x[one_row][self._item])[:, design.row_column]
            sizes = self._item_cuts[self._item]
            keep = independent_columns(
                [(within[sizes == k], design.cut_weights[:k]) for k in np.unique(sizes)]
            )
            covariates = {v for f in design.factors.values() for v in f.variables}
            covariates.discard(self._items.name)
            slopes = sorted({j for name in covariates for j in design.involving(name)})
            design, x = design.select(slopes, x)
            design, x = sample.drop_columns(design, x, np.flatnonzero(~keep[slopes]))
        self._design, self._x = design, x

    def _eta(self, x: np.ndarray, item: np.ndarray | None, params: np.ndarray) -> np.ndarray:
        """The predictor of P(Y > c), by row and cutpoint; −∞ where an item has no such cutpoint."""
        k = len(params) - len(self._design.names)
        eta = x @ self._design.slopes(params[k:])
        if self._items.responses is None:
            return eta + params[:k]
        exists = np.arange(eta.shape[1]) < self._item_cuts[:, None]
        thresholds = np.full(exists.shape, -np.inf)
        thresholds[exists] = params[:k]
        return eta + thresholds[item]

    # The association model

    @cached_property
    def _pairs(self) -> Pairs | None:
        if self.association == "independence":
            return None
        limits.check_clusters(np.bincount(self._person), len(self._cutoffs))
        return self._association.build(
            self._sample, self._items, self._person, self._item, self._cutoffs, self._item_cuts
        )

    def _learn_association(self) -> None:
        with contextlib.suppress(AttributeError):
            del self._pairs
        self._association_notes = []
        if self._pairs is not None and self._pairs.dropped:
            self._association_notes.append(
                "Dropped from the association model as constant, or collinear with earlier "
                f"columns: {listing(self._pairs.dropped, 20)}."
            )
            warn(self._association_notes[0], DataWarning)

    # Arrays for the estimating equations

    def _person_weights(self, weights: np.ndarray, person: np.ndarray) -> np.ndarray:
        """One weight for each person. Sampling weights are scaled to a mean of 1."""
        why = "In ordgee a weight belongs to the person"
        own = per_person(weights, person, self._sample, why)
        return own / own.mean() if self._sample.weight_type == "sampling" else own

    def _problem(
        self, method: str, rows: Any = slice(None), weights: np.ndarray | None = None
    ) -> Problem:
        """The equations for all answers, or for some `rows` with other `weights`."""
        item, cuts, design = self._item[rows], self._item_cuts, self._design
        person = np.unique(self._person[rows], return_inverse=True)[1]
        if self._items.responses is None:
            owner, cut = np.ones((len(item), cuts[0]), dtype=bool), np.arange(cuts[0])
        else:
            owners, cut = np.nonzero(np.arange(cuts.max()) < cuts[:, None])
            owner = item[:, None] == owners
        answers = Answers(
            y=self._y[rows],
            person=person,
            item=item,
            item_cuts=cuts,
            weights=self._person_weights(
                self._sample.weights if weights is None else weights, person
            ),
            x=np.hstack([owner, self._x[rows][:, design.row_column]]),
            by_cut=np.hstack([np.eye(cuts.max())[:, cut], design.cut_weights]),
            n_thresholds=len(cut),
        )
        if self._pairs is None:
            return Problem(answers, self.link, None)
        pairs = self._pairs.design
        limits.check_method(method, int(np.bincount(person).max()), int(cuts.max()), pairs)
        pairs = replace(pairs, earlier=pairs.earlier[rows], later=pairs.later[rows])
        return Problem(answers, self.link, pairs, method)

    # Other models for the same answers

    def _columns(self) -> list[str]:
        """The names that further terms and plots may use."""
        used = [name for name in self._sample.frame if name != "(item)"]
        spare = [] if self._sample.source is None else list(self._sample.source.columns)
        made = [] if self._items.origin == "position" else [self._items.name]
        return list(dict.fromkeys([*used, *made, *spare]))

    def _column(self, name: str) -> pd.Series:
        """A clean column for the answers used, whether or not the model has it."""
        frame = self._sample.frame
        if name in frame:
            return frame[name]
        if name == self._items.name and (name == "item" or self._items.origin != "position"):
            return frame["(item)"].rename(name)
        return self._sample.lookup(name, "x")

    def _factor(self, code: str, scope: Mapping[str, Any]) -> Factor:
        if code in self._sample.formula.responses:
            raise InputError(f"The response {code} cannot also be a term.")
        try:
            return Factor(code, self._columns(), scope, cutoff=True)
        except InputError as error:
            if self._sample.source is None:
                raise InputError(f"{error} {_NOT_SAVED}") from error
            raise

    def _changed(
        self, terms: Iterable[tuple[str, ...]] | None = None, association: str | None = None
    ) -> Self:
        """The model with other terms or another association, on exactly the same answers."""
        model, old = copy.copy(self), self._sample
        model._sample = sample = copy.copy(old)
        names = {k: v for f in old.factors.values() for k, v in f.namespace.items()}
        scope, needed = caller_names(names), []
        if terms is not None:
            left = old.formula.text.split("~")[0].strip()
            sample.formula = old.formula.with_terms(terms)
            sample.formula.text = f"{left} ~ {sample.formula.rhs}"
            sample.factors = dict(old.factors)
            for code in sample.formula.codes:
                if code not in old.formula.codes:
                    sample.factors[code] = self._factor(code, scope)
                    needed += sample.factors[code].variables
            sample.notes = [note for note in old.notes if not note.startswith("Dropped as")]
        if association is not None:
            model._association = Association(association, self._columns(), scope)
            needed += model._association.covariates
        sample.frame = old.frame.copy(deep=False)
        for name in dict.fromkeys(needed):
            sample.frame[name] = column = self._column(name)
            if gaps := int(column.isna().sum()):
                raise InputError(
                    f"{name!r} is missing for {counted(gaps, 'answer')} that the model uses. "
                    f"Fit the model without those rows first: subset=data[{name!r}].notna()."
                )
        if terms is not None:
            model._learn_mean()
        if association is not None:
            model._learn_association()
        return model

    def fit(
        self,
        *,
        association: str | None = None,
        method: str | None = None,
        cov_type: str | None = None,
        start_params: Any = None,
        maxiter: int = 100,
        tol: float = 1e-6,
    ) -> OrdinalGEEResults:
        """Solve the estimating equations.

        Parameters
        ----------
        association, method, cov_type : str, optional
            As in `ordgee`. By default, what the model was made with.
        start_params : Series or array_like, optional
            Starting values for `params`. A Series is matched by name.
        maxiter : int
            The most scoring steps.
        tol : float
            The fit has converged when the next step would move no predictor by more than this.
        """
        model = self
        if association is not None and association != self.association:
            model = self._changed(association=association)
        method = self._defaults["method"] if method is None else method
        cov_type = self._defaults["cov_type"] if cov_type is None else cov_type
        return fit_model(model, method, cov_type, start_params, maxiter, tol)


def ordgee(
    formula: str,
    data: Any,
    *,
    groups: Any = "id",
    item: Any = "item",
    association: str = "exchangeable",
    method: str = "gee1",
    link: Any = "logit",
    cov_type: str = "robust",
    start_params: Any = None,
    maxiter: int = 100,
    tol: float = 1e-6,
    levels: Any = None,
    weights: Any = None,
    weight_type: str = "frequency",
    subset: Any = None,
    missing: str = "drop",
    namespace: Mapping[str, Any] | None = None,
) -> OrdinalGEEResults:
    """Fit a marginal model to several ordinal answers from each person.

    The mean model is logit P(Y > c) = θ[c] + x'β, so a positive coefficient means higher
    answers. Two answers of one person are tied by global odds ratios. See :doc:`/models/gee`.

    Parameters
    ----------
    formula : str
        ``"y ~ sex*item"`` for one row an answer, or ``"q1 + q2 + q3 ~ sex*item"`` for one row a
        person. It may use ``cutoff``, ``at()`` and ``hinge()``.
    data : DataFrame
        Rows may come in any order, and people may skip items.
    groups : str or array_like
        Whose answer each row is. Wide data need none.
    item : str, array_like or None
        Which item each row answers. With None, or with no column "item", it is the row's position
        in its group. For wide data, the name that the formula uses for the items.
    association : str
        "independence", "exchangeable", "distance", "pairwise", "unstructured", or a formula in
        ``item1``, ``item2``, ``pair``, ``distance``, ``cutoff1``, ``cutoff2``,
        ``cutoff_distance`` and the person's covariates.
    method : {"gee1", "alr", "gee2"}
        How the odds ratios are estimated. GEE2's coefficients need a correct association model.
    link : str or Student
        The F in P(Y ≤ c) = F(−θ[c] − x'β).
    cov_type : {"robust", "naive", "bias_reduced"}
        The sandwich, the model-based covariance, or Mancl and DeRouen's sandwich for few people.
    start_params, maxiter, tol
        See `OrdinalGEE.fit`.
    levels, weights, weight_type, subset, missing, namespace
        See :doc:`/formulas`. ``levels={item: [...]}`` gives each item its own levels and
        cutpoints. A weight must be constant within a person.

    Returns
    -------
    OrdinalGEEResults

    Examples
    --------
    >>> import ordmodels as om
    >>> fit = om.ordgee("y ~ sex*item", om.datasets.load_neuroticism())
    >>> round(float(fit.assoc_params["alpha"]), 3)
    1.716
    """
    model = OrdinalGEE.from_formula(
        formula,
        data,
        groups=groups,
        item=item,
        association=association,
        method=method,
        link=link,
        cov_type=cov_type,
        levels=levels,
        weights=weights,
        weight_type=weight_type,
        subset=subset,
        missing=missing,
        namespace=namespace,
    )
    return model.fit(start_params=start_params, maxiter=maxiter, tol=tol)
