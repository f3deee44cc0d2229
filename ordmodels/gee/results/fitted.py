"""Predictions of a marginal model, and where its curves cross."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmodels.core.results import level_index, spread
from ordmodels.errors import (
    InferenceWarning,
    NotApplicableError,
    counted,
    warn,
)
from ordmodels.formula import clean_frame
from ordmodels.gee.kernel.oddsratio import Margins
from ordmodels.gee.reading.answers import lengthen, stacked
from ordmodels.glm.kernel.problem import Structure
from ordmodels.glm.results.effects import LinearEffects, LinearForm
from ordmodels.postfit import FittedResults

if TYPE_CHECKING:
    from ordmodels.gee.model import OrdinalGEE

#: A probability below minus this is more than the rounding of a zero.
_NEGATIVE = 1e-7


class MarginalPrediction(LinearEffects, FittedResults):
    """The part of the results that turns rows into probabilities."""

    model: OrdinalGEE

    def _variables(self) -> list[str]:
        items, variables = self.model._items, self.model._design.variables
        return list(dict.fromkeys(variables + ([items.name] if items.responses else [])))

    def _table(self, data: Any) -> pd.DataFrame:
        table, items = super()._table(data), self.model._items
        if items.origin == "wide" and items.name not in table:
            return lengthen(table, items.name, items.labels)
        return table

    def _new_rows(self, data: Any) -> tuple[pd.DataFrame, pd.Index, np.ndarray]:
        frame, index, usable = super()._new_rows(data)
        items = self.model._items
        if items.responses is not None and items.name not in frame:
            frame = frame.assign(**{items.name: frame["(item)"]})
        return frame, index, usable

    def _observed(self, data: Any) -> np.ndarray:
        items = self.model._items
        if data is None or items.factors is None:
            return super()._observed(data)
        factors = [factor for factor in items.factors if factor.name in items.labels]
        names = [name for factor in factors for name in factor.variables]
        wide = clean_frame(super()._table(data), names, "The comparison with the observed answers")
        answers = pd.Series(stacked([factor.column(wide) for factor in factors], ordered=False))
        return self._response.encode(answers)

    def _items_of(self, frame: pd.DataFrame) -> np.ndarray | None:
        """Each row's item, where the cutpoints depend on it."""
        items = self.model._items
        if items.responses is None:
            return None
        return items.codes(frame[items.name if items.name in frame else "(item)"])

    def _predictor(self, frame: pd.DataFrame, params: np.ndarray) -> np.ndarray:
        return self.model._eta(self.model._design.build(frame), self._items_of(frame), params)

    def _own_prob(self, frame: pd.DataFrame, params: np.ndarray) -> np.ndarray:
        """The probabilities of each row's own item's levels, padded on the right."""
        return Margins.at(self._predictor(frame, params).T, self.model.link).levels.T

    def _onto_levels(self, values: np.ndarray, frame: pd.DataFrame, fill: float) -> np.ndarray:
        """Values for each row's own item's levels, in the columns of all items' levels."""
        responses, levels, item = self.model._items.responses, self.levels, self._items_of(frame)
        if responses is None:
            return values
        spread_out = np.full((len(values), len(levels)), fill)
        for j, response in enumerate(responses):
            rows = np.flatnonzero(item == j)
            places = np.array([levels.index(level) for level in response.levels])
            spread_out[np.ix_(rows, places)] = values[rows, : len(places)]
        return spread_out

    def _prob(self, frame: pd.DataFrame, params: np.ndarray) -> np.ndarray:
        return self._onto_levels(self._own_prob(frame, params), frame, 0.0)

    def _linear_form(self) -> LinearForm | None:
        if self.model._items.responses is not None:
            return None
        design, k = self.model._design, len(self.levels) - 1
        structure = Structure.plain(k + 1, 0, "cumulative", self.model.link)
        return LinearForm(structure, [design], lambda p: -np.vstack([p[:k], design.slopes(p[k:])]))

    def _check_quantity(self, which: str) -> None:
        responses = self.model._items.responses
        if responses is None or which not in ("cumprob", "mean"):
            return
        scores = dict(zip(self.levels, self._response.scores, strict=True))
        if any(list(r.scores) != [scores[level] for level in r.levels] for r in responses):
            raise NotApplicableError(
                f"The items are on different scales, so which={which!r} has no common meaning. "
                'Use which="prob".'
            )

    def _linpred(self, frame: pd.DataFrame) -> pd.DataFrame:
        eta = self._predictor(frame, self.params.to_numpy())
        own = self.model._items.responses is not None
        columns = level_index(self.model._cutoffs if own else self._response.cut_names)
        return pd.DataFrame(np.where(np.isneginf(eta), np.nan, eta), columns=columns)

    def predict(self, data: Any = None, which: str = "prob") -> pd.DataFrame | pd.Series:
        """Predict for new rows, or for the answers that were fitted.

        Parameters
        ----------
        data : DataFrame, optional
            The covariates. A row with a missing one gives NaN. If the model was fitted to wide
            data and `data` has no column of items, each row is predicted for every item.
        which : {"prob", "cumprob", "class", "mean", "linpred"}
            Each level's probability; P(Y ≤ level); the likeliest level; the expected level;
            θ[c] + x'β at each cutpoint. A level that an item lacks has probability 0, and no
            cumulative probability.

        Returns
        -------
        DataFrame or Series
            With the index of `data`; for wide data, (row, item).
        """
        responses = self.model._items.responses
        if responses is None or which not in ("cumprob", "mean"):
            predicted = super().predict(data, which)
        else:
            frame, index, usable = self._new_rows(data)
            prob = self._own_prob(frame, self.params.to_numpy())
            if which == "mean":
                width = prob.shape[1]
                scores = np.array([np.pad(r.scores, (0, width - len(r.levels))) for r in responses])
                means = (prob * scores[self._items_of(frame)]).sum(axis=1)
                values: Any = pd.Series(means, name=self._response.name)
            else:
                below = self._onto_levels(prob.cumsum(axis=1), frame, np.nan)
                values = pd.DataFrame(below, columns=level_index(self.levels))
            predicted = spread(values, usable, index)
        checked = data is not None and which != "linpred" and self.model._design.has_cutoff
        if checked and (rows := self._count_crossed(data)):
            warn(
                f"The fitted curves cross for {counted(rows, 'row')}, which gives some level a "
                "negative probability. crossings(data) lists them.",
                InferenceWarning,
            )
        return predicted

    def _count_crossed(self, data: Any) -> int:
        prob = self._own_prob(self._new_rows(data)[0], self.params.to_numpy())
        return int((prob < -_NEGATIVE).any(axis=1).sum())

    def crossings(self, data: Any = None) -> pd.DataFrame:
        """Where the fitted cumulative curves cross, which only `cutoff` terms can cause.

        Parameters
        ----------
        data : DataFrame, optional
            New rows. By default, the answers that were fitted.

        Returns
        -------
        DataFrame
            A row for each negative probability, on the data's index: the person (for fitted
            answers), the covariates, the ``level`` and its ``probability``.
        """
        frame, index, usable = self._new_rows(data)
        prob = self._prob(frame, self.params.to_numpy())
        rows, levels = np.nonzero(prob < -_NEGATIVE)
        shown = frame[self._variables()] if data is not None else self._identified()
        found = {"level": level_index(self.levels)[levels], "probability": prob[rows, levels]}
        parts = [shown.take(rows).reset_index(drop=True), pd.DataFrame(found)]
        return pd.concat(parts, axis=1).set_axis(index[usable][rows])

    def _identified(self) -> pd.DataFrame:
        """The fitted answers' person, item and covariates."""
        model, groups = self.model, self._sample.columns["groups"]
        names = dict.fromkeys([model._items.name, *self._variables()])
        return pd.DataFrame(
            {groups.strip("()"): model._column(groups), **{n: model._column(n) for n in names}}
        )
