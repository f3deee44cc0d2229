"""One marginal model on one set of answers: its designs, and the arrays for the equations."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Data, Names
from ordmodels.core.links import Link
from ordmodels.errors import DataWarning, InputError, counted, listing, warn
from ordmodels.formula import Design, Factor, NullSpace, Sample, as_frame, collinear_columns
from ordmodels.formula.evaluation.namespace import caller_names
from ordmodels.formula.rows.data_checks import check_covariates
from ordmodels.gee.kernel.layout import Answers, Method, Problem
from ordmodels.gee.reading import limits
from ordmodels.gee.reading.answers import Items, per_person, read_answers
from ordmodels.gee.reading.association import Association, Pairs, independent_columns
from ordmodels.gee.reading.dropout import (
    AFTER_GAP,
    Dropout,
    before_gaps,
    missed_covariates,
    missed_visits,
)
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
    dropout: Dropout | None = None

    def __init__(
        self, formula: str, data: Data, link: Link, association: str, options: Mapping[str, Any]
    ) -> None:
        """`options` are groups, item, dropout and the keywords that all models share."""
        options = dict(options)
        dropout = options.pop("dropout", None)
        frame = as_frame(data)
        names = caller_names(options.get("namespace"))
        self.link = link
        self.association = Association(association, frame.columns, names)
        self.sample, self.items, self.person, self.item, self.y = read_answers(
            formula, frame, self.association.covariates, options
        )
        if dropout is not None:
            self._learn_dropout(dropout, names)
        if self._split(self.sample.weights, self.person)[1] is not None:
            self.sample.notes.append(
                "The weights differ within clusters, so each counts its own answer. Every cluster "
                "counts once."
            )
        self._learn_mean()
        self._learn_association()

    def _learn_dropout(self, text: str, names: Names) -> None:
        """Leave out the answers after a missed visit, and fit the model for leaving."""
        sample = self.sample
        kept = before_gaps(sample, self.items, self.person, self.item)
        gone = int((~kept).sum())
        if gone:
            cells = self.level_codes()
            if len(np.unique(cells[kept])) < len(np.unique(cells)):
                raise InputError(
                    "With dropout=, answers after a missed visit are left out, and some level is "
                    "given only there. Merge it with a neighbouring level."
                )
            sample = sample.take(kept)
            self.sample = sample
            sample.dropped = {**sample.dropped, AFTER_GAP: gone}
            self.person = np.unique(self.person[kept], return_inverse=True)[1]
            self.item = self.item[kept]
            self.y = self.y[kept]
            warn(
                "With dropout=, a person leaves at the first visit that they miss, so "
                f"{counted(gone, 'later answer')} will not be used.",
                DataWarning,
            )
        per_person(sample.weights, self.person, sample, "With dropout=, a weight is the person's")
        columns = [*self._columns(), self.items.name]
        self.dropout = Dropout(text, sample, (self.person, self.item), columns, self.column, names)
        self.dropout.notes.append(
            f"The visits are {listing(self.items.labels, 20)}. A person leaves at the first that "
            "they miss."
        )

    def level_codes(self) -> np.ndarray:
        """A code for each answer's level. Items with levels of their own share no code."""
        if self.items.responses is None:
            return self.y
        return self.y + self.item * (self.y.max() + 1)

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
        if self.items.responses is None:
            return self.sample.response.cut_names
        names = []
        for response in self.items.responses:
            names += [name.replace("[", f"[{response.name}:", 1) for name in response.cut_names]
        return names

    @property
    def names(self) -> list[str]:
        """The mean parameters: the cutpoints, then the slopes."""
        return self._threshold_names + self.design.names

    def _learn_mean(self, quiet: bool = False) -> None:
        """Make the mean's design. If `quiet`, collinear columns are dropped with no warning."""
        sample = self.sample
        shared = self.items.responses is None
        n_earlier_notes = len(sample.notes)
        cuts = len(self.cutoffs)
        thresholds = len(self._threshold_names)
        limits.check_mean(sample.nobs, cuts, thresholds)
        check = partial(limits.check_columns, cuts, thresholds)
        terms = sample.formula.terms
        design, x = Design.learn(terms, sample.factors, sample.frame, self.cutoffs, check)
        if shared:
            gone = collinear_columns(x, design.row_column, design.cut_weights)
            design, x = design.without(gone, x) if quiet else sample.drop_columns(design, x, gone)
        limits.check_mean(sample.nobs, cuts, thresholds + len(design.names))
        if not shared and design.names:
            design, x = self._within_items(design, x, quiet)
        self.design = design
        self.x = x
        self.mean_notes = sample.notes[n_earlier_notes:]

    def _within_items(self, design: Design, x: Array, quiet: bool) -> tuple[Design, Array]:
        """The design less what is constant within items, which their own cutpoints absorb."""
        one_row = np.unique(self.item, return_index=True)[1]
        within = (x - x[one_row][self.item])[:, design.row_column]
        sizes = self.item_cuts[self.item]
        keep = independent_columns(
            [(within[sizes == k], design.cut_weights[:k]) for k in np.unique(sizes)]
        )
        with_covariate: set[int] = set()
        for factor in design.factors.values():
            for name in factor.variables:
                if name != self.items.name:
                    with_covariate.update(design.involving(name))
        slopes = sorted(with_covariate)
        design, x = design.select(slopes, x)
        gone = np.flatnonzero(~keep[slopes])
        null = NullSpace.find([design], x, gone, groups=self.item) if len(gone) else None
        if quiet:
            return design.without(gone, x, null)
        return self.sample.drop_columns(design, x, gone, null=null)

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
        sample = self.sample
        person = self.person
        item = self.item
        cuts = self.item_cuts
        limits.check_clusters(np.bincount(person), len(self.cutoffs), self._crowds)
        seen = self.association.build(sample, self.items, person, item, self.cutoffs, cuts)
        if self.dropout is None:
            return seen
        last, visit = missed_visits(person, item)
        rows = np.append(np.arange(len(item)), last)
        item = np.append(item, visit)
        planned = self.association.build(
            sample.take(rows), self.items, person[rows], item, self.cutoffs, cuts
        )
        unseen = [name for name in planned.names if name not in seen.names]
        if unseen:
            raise InputError(
                "With dropout= the working covariance must span all planned visits, but no pair "
                f"of answers that were given tells of {listing(unseen)}. Simplify association=."
            )
        return planned

    @property
    def _crowds(self) -> bool:
        """Whether large clusters need no working covariance of their own."""
        return self.association.uniform and self.dropout is None

    def _learn_association(self) -> None:
        vars(self).pop("pairs", None)
        self._split(self.sample.weights, self.person)
        self.association_notes = []
        if self.pairs is not None and self.pairs.dropped:
            self.association_notes.append(
                "Dropped from the association model as constant, or collinear with earlier "
                f"columns: {listing(self.pairs.dropped, 20)}."
            )
            warn(self.association_notes[0], DataWarning)

    # Arrays for the estimating equations

    def _split(self, weights: np.ndarray, person: np.ndarray) -> tuple[Array, Array | None]:
        """A weight for each person, and one for each answer if they differ within a person.

        Sampling weights are scaled to a mean of 1.
        """
        sampling = self.sample.weight_type == "sampling"
        if self.association.text == "independence" and self.dropout is None:
            own = np.empty(person.max() + 1)
            own[person] = weights
            if (own[person] != weights).any():
                return np.ones(len(own)), weights / weights.mean() if sampling else weights
        why = 'Unless association="independence" with no dropout=, a weight belongs to the person'
        own = per_person(weights, person, self.sample, why)
        return own / own.mean() if sampling else own, None

    @property
    def person_weights(self) -> np.ndarray:
        """Each person's own weight."""
        return self._split(self.sample.weights, self.person)[0]

    @property
    def weights(self) -> np.ndarray:
        """Each answer's whole weight."""
        own, within = self._split(self.sample.weights, self.person)
        within = within if self.dropout is None else self.dropout.weights
        return own[self.person] * (1.0 if within is None else within)

    @property
    def sampling(self) -> bool:
        """Whether the user gave sampling weights."""
        return self.sample.weighted and self.sample.weight_type == "sampling"

    def problem(
        self, method: Method, rows: np.ndarray | slice = slice(None), weights: Array | None = None
    ) -> Problem:
        """The equations for all answers, or for some `rows` with other `weights`."""
        y = self.y[rows]
        x = self.x[rows]
        rows = np.arange(len(self.y))[rows]
        person = np.unique(self.person[rows], return_inverse=True)[1]
        item = self.item[rows]
        cuts = self.item_cuts
        design = self.design
        estimated = None
        own, within = self._split(self.sample.weights if weights is None else weights, person)
        if self.dropout is not None:
            within, estimated = self.dropout.weigh(rows, person, item, own)
        if estimated is not None and within is not None and self.pairs is not None:
            # Missed visits join with no weight, so that the working covariance spans them.
            if method == "gee2":
                raise InputError('GEE2 has no weights for dropout=. Use method="gee1" or "alr".')
            last, visit = missed_visits(self.person, self.item)
            place = np.full(len(self.y), -1)
            place[rows] = np.arange(len(rows))
            extra = np.flatnonzero(place[last] >= 0)
            missed = missed_covariates(self.sample.frame[design.variables], self.person, self.item)
            x = np.vstack([x, design.build(missed)[extra]])
            person = np.append(person, person[place[last[extra]]])
            item = np.append(item, visit[extra])
            rows = np.append(rows, len(self.y) + extra)
            y = np.pad(y, (0, len(extra)))
            within = np.pad(within, (0, len(extra)))
            estimated.slopes = np.pad(estimated.slopes, [(0, len(extra)), (0, 0)])
        applies, cut = self._threshold_columns(item)
        plain = np.array_equal(design.row_column, np.arange(x.shape[1]))
        slopes = x.T if plain else x.T[design.row_column]
        answers = Answers(
            y=y,
            person=person,
            item=item,
            item_cuts=cuts,
            weights=own,
            x=np.vstack([applies.T, slopes], dtype=float).T,
            by_cut=np.hstack([np.eye(cuts.max())[:, cut], design.cut_weights]),
            n_thresholds=len(cut),
            within=within,
            estimated=estimated,
        )
        if self.pairs is None:
            return Problem(answers, self.link, None)
        pairs = self.pairs.design
        largest = int(np.bincount(person).max())
        limits.check_method(method, largest, int(cuts.max()), pairs, self._crowds)
        pairs = replace(pairs, earlier=pairs.earlier[rows], later=pairs.later[rows])
        return Problem(answers, self.link, pairs, method)

    def _threshold_columns(self, item: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether each threshold parameter applies to each answer, and the cutpoint that it is."""
        cuts = self.item_cuts
        if self.items.responses is None:
            return np.ones((len(item), cuts[0]), dtype=bool), np.arange(cuts[0])
        owners, cut = np.nonzero(np.arange(cuts.max()) < cuts[:, None])
        return item[:, None] == owners, cut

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
        old = self.sample
        sample = copy.copy(old)
        spec = copy.copy(self)
        spec.sample = sample
        names: dict[str, Any] = {}
        for factor in old.factors.values():
            names.update(factor.namespace)
        scope = caller_names(names)
        needed = []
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
            column = self.column(name)
            sample.frame[name] = column
            gaps = int(column.isna().sum())
            if gaps:
                raise InputError(
                    f"{name!r} is missing for {counted(gaps, 'answer')} that the model uses. "
                    f"Fit the model without those rows first: subset=data[{name!r}].notna()."
                )
        if terms is not None:
            check_covariates(sample, [f for c, f in sample.factors.items() if c not in old.factors])
            spec._learn_mean(quiet)
        if association is not None:
            spec._learn_association()
        return spec
