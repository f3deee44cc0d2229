"""One marginal model on one set of answers: its designs, and the arrays for the equations."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Data, Names
from ordmodels.core.links import Link
from ordmodels.errors import DataWarning, InputError, counted, listing, warn
from ordmodels.formula import Design, Factor, NullSpace, Sample, as_frame, collinear_columns
from ordmodels.formula.namespace import caller_names
from ordmodels.gee.kernel.layout import Answers, Method, Problem
from ordmodels.gee.reading import limits
from ordmodels.gee.reading.answers import Items, per_person, read_answers
from ordmodels.gee.reading.association import Association, Pairs, independent_columns
from ordmodels.stored import Stored

Term = tuple[str, ...]
_NOT_SAVED = "A saved model keeps only the columns that it uses: fit it again to use others."


class GEESpec(Stored, tag="gee.spec", rows="person item y x"):
    """What a model and its fits both know."""

    link: Link
    association: Association
    sample: Sample
    items: Items
    #: Each answer's person, item and place among its own item's levels, as codes.
    person: np.ndarray
    item: np.ndarray
    y: np.ndarray
    design: Design
    x: np.ndarray
    #: What each model dropped. The mean's notes are among the sample's too.
    mean_notes: list[str]
    association_notes: list[str]
    #: Whether the mean's terms were selected on these data.
    selected: bool = False

    def __init__(
        self, formula: str, data: Data, link: Link, association: str, options: Mapping[str, Any]
    ) -> None:
        """`options` are groups, item and the keywords that all models share."""
        frame, names = as_frame(data), caller_names(options.get("namespace"))
        self.link, self.association = link, Association(association, frame.columns, names)
        self.sample, self.items, self.person, self.item, self.y = read_answers(
            formula, frame, self.association.covariates, dict(options)
        )
        self._person_weights(self.sample.weights, self.person)
        self._learn_mean()
        self._learn_association()

    # The mean model

    @property
    def item_cuts(self) -> np.ndarray:
        """Each item's number of cutpoints."""
        responses = self.items.responses or [self.sample.response] * len(self.items.labels)
        return np.array([len(response.levels) - 1 for response in responses])

    @property
    def cutoffs(self) -> list[Hashable]:
        """The levels of `cutoff`: the level below each cutpoint, or its number if items differ."""
        below = [r.levels[:-1] for r in self.items.responses or [self.sample.response]]
        longest = max(below, key=len)
        shared = all(levels == longest[: len(levels)] for levels in below)
        return longest if shared else list(range(1, len(longest) + 1))

    @property
    def _threshold_names(self) -> list[str]:
        if (own := self.items.responses) is None:
            return self.sample.response.cut_names
        return [name.replace("[", f"[{r.name}:", 1) for r in own for name in r.cut_names]

    @property
    def names(self) -> list[str]:
        """The mean parameters: the cutpoints, then the slopes."""
        return self._threshold_names + self.design.names

    def _learn_mean(self, quiet: bool = False) -> None:
        sample, shared, known = self.sample, self.items.responses is None, len(self.sample.notes)
        cuts, thresholds = len(self.cutoffs), len(self._threshold_names)
        limits.check_mean(sample.nobs, cuts, thresholds)
        design, x = sample.design(cutoffs=self.cutoffs, drop_collinear=False)
        if shared:
            gone = collinear_columns(x, design.row_column, design.cut_weights)
            design, x = design.without(gone, x) if quiet else sample.drop_columns(design, x, gone)
        limits.check_mean(sample.nobs, cuts, thresholds + len(design.names))
        if not shared and design.names:
            # Each item's cutpoints absorb whatever is constant within the item.
            one_row = np.unique(self.item, return_index=True)[1]
            within = (x - x[one_row][self.item])[:, design.row_column]
            sizes = self.item_cuts[self.item]
            keep = independent_columns(
                [(within[sizes == k], design.cut_weights[:k]) for k in np.unique(sizes)]
            )
            covariates = {v for f in design.factors.values() for v in f.variables}
            covariates.discard(self.items.name)
            slopes = sorted({j for name in covariates for j in design.involving(name)})
            design, x = design.select(slopes, x)
            gone = np.flatnonzero(~keep[slopes])
            null = NullSpace.find([design], x, gone, groups=self.item) if len(gone) else None
            if quiet:
                design, x = design.without(gone, x, null)
            else:
                design, x = sample.drop_columns(design, x, gone, null=null)
        self.design, self.x, self.mean_notes = design, x, sample.notes[known:]

    def eta(self, params: np.ndarray, x: np.ndarray, item: np.ndarray | None) -> np.ndarray:
        """The predictor of P(Y > c), by row and cutpoint; −∞ where an item has no such cutpoint."""
        k = len(params) - len(self.design.names)
        eta = x @ self.design.slopes(params[k:])
        if self.items.responses is None:
            return eta + params[:k]
        exists = np.arange(eta.shape[1]) < self.item_cuts[:, None]
        thresholds = np.full(exists.shape, -np.inf)
        thresholds[exists] = params[:k]
        return eta + thresholds[item]

    def fitted_eta(self, params: np.ndarray) -> np.ndarray:
        """`eta` for the model's own answers."""
        return self.eta(params, self.x, self.item)

    # The association model

    @cached_property
    def pairs(self) -> Pairs | None:
        """The association model's design; None under independence."""
        if self.association.text == "independence":
            return None
        limits.check_clusters(np.bincount(self.person), len(self.cutoffs))
        return self.association.build(
            self.sample, self.items, self.person, self.item, self.cutoffs, self.item_cuts
        )

    def _learn_association(self) -> None:
        vars(self).pop("pairs", None)
        self.association_notes = []
        if self.pairs is not None and self.pairs.dropped:
            self.association_notes.append(
                "Dropped from the association model as constant, or collinear with earlier "
                f"columns: {listing(self.pairs.dropped, 20)}."
            )
            warn(self.association_notes[0], DataWarning)

    # Arrays for the estimating equations

    def _person_weights(self, weights: np.ndarray, person: np.ndarray) -> np.ndarray:
        """One weight for each person. Sampling weights are scaled to a mean of 1."""
        why = "In ordgee a weight belongs to the person"
        own = per_person(weights, person, self.sample, why)
        return own / own.mean() if self.sample.weight_type == "sampling" else own

    @property
    def weights(self) -> np.ndarray:
        """Each answer's weight, which is its person's."""
        return self._person_weights(self.sample.weights, self.person)[self.person]

    @property
    def sampling(self) -> bool:
        """Whether the user gave sampling weights."""
        return self.sample.weighted and self.sample.weight_type == "sampling"

    def problem(
        self, method: Method, rows: np.ndarray | slice = slice(None), weights: Array | None = None
    ) -> Problem:
        """The equations for all answers, or for some `rows` with other `weights`."""
        item, cuts, design = self.item[rows], self.item_cuts, self.design
        person = np.unique(self.person[rows], return_inverse=True)[1]
        if self.items.responses is None:
            owner, cut = np.ones((len(item), cuts[0]), dtype=bool), np.arange(cuts[0])
        else:
            owners, cut = np.nonzero(np.arange(cuts.max()) < cuts[:, None])
            owner = item[:, None] == owners
        weights = self.sample.weights if weights is None else weights
        answers = Answers(
            y=self.y[rows],
            person=person,
            item=item,
            item_cuts=cuts,
            weights=self._person_weights(weights, person),
            x=np.hstack([owner, self.x[rows][:, design.row_column]]),
            by_cut=np.hstack([np.eye(cuts.max())[:, cut], design.cut_weights]),
            n_thresholds=len(cut),
        )
        if self.pairs is None:
            return Problem(answers, self.link, None)
        pairs = self.pairs.design
        limits.check_method(method, int(np.bincount(person).max()), int(cuts.max()), pairs)
        pairs = replace(pairs, earlier=pairs.earlier[rows], later=pairs.later[rows])
        return Problem(answers, self.link, pairs, method)

    # Other models for the same answers

    def _columns(self) -> list[str]:
        """The names that further terms and plots may use."""
        used = [name for name in self.sample.frame if name != "(item)"]
        spare = [] if self.sample.source is None else list(self.sample.source.columns)
        made = [] if self.items.origin == "position" else [self.items.name]
        return list(dict.fromkeys([*used, *made, *spare]))

    def column(self, name: str) -> pd.Series:
        """A clean column for the answers used, whether or not the model has it."""
        frame = self.sample.frame
        if name in frame:
            return frame[name]
        if name == self.items.name and (name == "item" or self.items.origin != "position"):
            return frame["(item)"].rename(name)
        return self.sample.lookup(name, "x")

    def _factor(self, code: str, scope: Names) -> Factor:
        if code in self.sample.formula.responses:
            raise InputError(f"The response {code} cannot also be a term.")
        try:
            return Factor(code, self._columns(), scope, cutoff=True)
        except InputError as error:
            if self.sample.source is None:
                raise InputError(f"{error} {_NOT_SAVED}") from error
            raise

    def changed(
        self,
        terms: Iterable[Term] | None = None,
        association: str | None = None,
        quiet: bool = False,
    ) -> Self:
        """The model with other terms or another association, on exactly the same answers.

        If `quiet`, collinear columns of the mean are dropped with no warning.
        """
        spec, old = copy.copy(self), self.sample
        spec.sample = sample = copy.copy(old)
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
            sample.notes = [note for note in old.notes if note not in self.mean_notes]
        if association is not None:
            spec.association = Association(association, self._columns(), scope)
            needed += spec.association.covariates
        sample.frame = old.frame.copy(deep=False)
        for name in dict.fromkeys(needed):
            sample.frame[name] = column = self.column(name)
            if gaps := int(column.isna().sum()):
                raise InputError(
                    f"{name!r} is missing for {counted(gaps, 'answer')} that the model uses. "
                    f"Fit the model without those rows first: subset=data[{name!r}].notna()."
                )
        if terms is not None:
            spec._learn_mean(quiet)
        if association is not None:
            spec._learn_association()
        return spec
