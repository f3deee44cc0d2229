"""The fitted forest."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Data, Which
from ordmodels.core.output.plotting import Key, captions, colours, extent, get_axes
from ordmodels.core.results import from_probabilities
from ordmodels.errors import NotApplicableError, check_choice, check_count
from ordmodels.forest.results.fitted import ForestFitted
from ordmodels.postfit import FittedResults
from ordmodels.postfit.prediction.quantiles import QUARTILES, Quantiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The summary lists this many covariates.
_LISTED = 20


class OrdinalForestResults(FittedResults, tag="forest.results"):
    """A forest for each response.

    Attributes
    ----------
    params : Series
        A forest has no coefficients. These are its ``min_leaf``, and ``blend``, the proportional
        odds model's share of each prediction; by response, if there are several.
    """

    _fit: ForestFitted

    @property
    def _responses(self) -> pd.Index:
        return pd.Index([response.name for response in self._sample.responses], name="response")

    @property
    def levels(self) -> Any:
        """The response's levels in order; a dict by name, if there are several responses."""
        levels = {response.name: list(response.levels) for response in self._sample.responses}
        return levels if len(levels) > 1 else super().levels

    def for_response(self, name: str) -> OrdinalForestResults:
        """The results of one of several responses, with its effect curves. Nothing is refitted.

        Examples
        --------
        >>> import ordmodels as om
        >>> wine = om.datasets.load_wine().assign(bitter=lambda d: d.rating > 3)
        >>> fit = om.ordforest("rating + bitter ~ temp", wine, trees=50, random_state=0)
        >>> fit.for_response("bitter").levels
        [False, True]
        """
        return type(self)(self.model.for_response(name), self._fit.for_response(name))

    def _each(self, ask: Callable[[OrdinalForestResults], Any]) -> Any:
        """What `ask` gives for each response, side by side under their names."""
        parts = {name: ask(self.for_response(name)) for name in self._responses}
        return pd.concat(parts, axis=1, names=["response"])

    # Prediction

    def predict(self, data: Data | None = None, which: Which = "prob") -> pd.DataFrame | pd.Series:
        """Predict for new rows, or for the rows that were fitted.

        Parameters
        ----------
        data : DataFrame, optional
            The covariates, which may be missing. A level that the forest has not seen counts as
            missing, with a warning. The default, the fitted rows, looks too good: see
            `predict_oob`.
        which : {"prob", "cumprob", "class", "mean"}
            Each level's probability; P(Y ≤ level); the likeliest level; the expected level (of
            the levels themselves if they are numbers, else of 1, ..., K).

        Returns
        -------
        DataFrame or Series
            With the index of `data`. Several responses give columns (response, level), or a column
            each for ``"class"`` and ``"mean"``.

        Examples
        --------
        >>> import ordmodels as om
        >>> wine = om.datasets.load_wine()
        >>> fit = om.ordforest("rating ~ temp + contact", wine, trees=50, random_state=0)
        >>> new = {"temp": ["cold", "warm"], "contact": ["no", "yes"]}
        >>> fit.predict(new, which="mean").round().tolist()
        [2.0, 4.0]
        """
        if len(self._responses) == 1:
            return super().predict(data, which)
        table = self._each(lambda one: one.predict(data, which))
        return table.rename_axis(columns=["response", "level"][: table.columns.nlevels])

    def predict_oob(self, which: Which = "prob") -> pd.DataFrame | pd.Series:
        """Predict each fitted row from the trees and the linear model that did not see it.

        `which` and the result are as in `predict`. A row that every tree saw holds NaN.

        Examples
        --------
        >>> import ordmodels as om
        >>> wine = om.datasets.load_wine()
        >>> fit = om.ordforest("rating ~ temp + contact", wine, trees=50, random_state=0)
        >>> fit.predict_oob().shape
        (72, 5)
        """
        if check_choice("which", which, get_args(Which)) == "linpred":
            raise NotApplicableError('This model has no linear predictor. Use which="prob".')
        if len(self._responses) > 1:
            table = self._each(lambda one: one.predict_oob(which))
            return table.rename_axis(columns=["response", "level"][: table.columns.nlevels])
        prob = self._fit.ensembles[0].oob.copy()
        return from_probabilities(prob, self._fit.response, which).set_axis(self._sample.index)

    def predict_quantiles(
        self, data: Data | None = None, quantiles: Quantiles = QUARTILES
    ) -> pd.DataFrame:
        """The lowest level c with P(Y ≤ c) ≥ τ, in a column for each τ, or (response, τ).

        Examples
        --------
        >>> import ordmodels as om
        >>> wine = om.datasets.load_wine()
        >>> fit = om.ordforest("rating ~ temp + contact", wine, trees=50, random_state=0)
        >>> fit.predict_quantiles(wine.head(), [0.1, 0.5, 0.9]).shape
        (5, 3)
        """
        if len(self._responses) == 1:
            return super().predict_quantiles(data, quantiles)
        return self._each(lambda one: one.predict_quantiles(data, quantiles))

    def predict_interval(self, data: Data | None = None, coverage: float = 0.5) -> pd.DataFrame:
        """A central interval for a new answer: ``lower`` and ``upper``, by response if several.

        Both ends belong to it, so that it tends to cover more than the share `coverage`.

        Examples
        --------
        >>> import ordmodels as om
        >>> wine = om.datasets.load_wine()
        >>> fit = om.ordforest("rating ~ temp + contact", wine, trees=50, random_state=0)
        >>> fit.predict_interval(wine.head(), coverage=0.8).columns.tolist()
        ['lower', 'upper']
        """
        if len(self._responses) == 1:
            return super().predict_interval(data, coverage)
        return self._each(lambda one: one.predict_interval(data, coverage))

    # Scores and importance

    @property
    def oob_score(self) -> float:
        """The out-of-bag ranked probability score, averaged over responses. Lower is better."""
        return float(np.mean([forest.scores[0, 0] for forest in self._fit.ensembles]))

    @property
    def oob_scores(self) -> pd.DataFrame:
        """``rps`` and ``log_loss`` out of bag: of the forest, its two parts, and no covariates."""
        if len(self._responses) > 1:
            return pd.concat(
                {name: self.for_response(name).oob_scores for name in self._responses},
                names=["response"],
            )
        parts = pd.Index(["forest", "trees alone", "linear alone", "no covariates"], name="model")
        return pd.DataFrame(self._fit.ensembles[0].scores, parts, ["rps", "log_loss"], copy=True)

    def _importances(self) -> pd.DataFrame:
        """Covariates by responses, with the most important first."""
        values = np.column_stack([forest.importance for forest in self._fit.ensembles])
        names = pd.Index(self._fit.covariates.names, name="covariate")
        order = np.argsort(-values.mean(axis=1), kind="stable")
        return pd.DataFrame(values, names, self._responses).iloc[order]

    @property
    def importance(self) -> pd.Series:
        """How much `oob_score` rises when each covariate is shuffled, from the largest down."""
        return self._importances().mean(axis=1).rename("importance")

    def plot_importance(self, *, top: int = 20, ax: Axes | None = None) -> Figure:
        """Plot `importance` as bars, with a colour for each response.

        Parameters
        ----------
        top : int
            The most covariates to show.
        ax : Axes, optional
            The axes to draw in.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import ordmodels as om
        >>> wine = om.datasets.load_wine()
        >>> fit = om.ordforest("rating ~ temp + contact", wine, trees=50, random_state=0)
        >>> figure = fit.plot_importance()
        """
        table = self._importances().head(check_count("top", top))
        count = table.shape[1]
        places = np.arange(len(table))
        labels = captions(table.index, 2.4, 2)
        key = Key(table.columns)
        across, down = extent(labels)
        wide, tall = key.size if count > 1 else (0, 0)
        height = max(len(table) * (down + 0.07 + 0.08 * count), tall)
        figure, ax = get_axes(ax, (5.4 + across + wide, 1.2 + height))
        handles = [
            ax.barh(places + 0.8 * ((k + 0.5) / count - 0.5), values, 0.8 / count, color=colour)
            for k, (values, colour) in enumerate(
                zip(table.to_numpy().T, colours(count), strict=True)
            )
        ]
        ax.axvline(0, color="0.4", linewidth=0.8)
        ax.set_yticks(places, labels)
        ax.set_ylim(len(table) - 0.5, -0.5)
        ax.locator_params(axis="x", nbins=6)
        ax.set_xlabel("Rise in the ranked probability score when shuffled")
        if count > 1:
            key.put(ax, handles)
        return figure

    # Summary

    def _facts(self) -> list[tuple[str, Any]]:
        facts: list[tuple[str, Any]] = [("No. Trees", self._fit.options["trees"])]
        if self._fit.n_groups:
            facts.append(("No. Groups", self._fit.n_groups))
        return [*facts, ("Out-of-bag RPS", f"{self.oob_score:.4f}")]

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        forests = self._fit.ensembles
        importance = self._importances()
        chosen = {"min_leaf": [f.min_leaf for f in forests], "blend": [f.blend for f in forests]}
        shown = f": the first {_LISTED} of {len(importance):,}" * (len(importance) > _LISTED)
        return [
            ("Settings", pd.DataFrame(chosen, self._responses)),
            ("Out-of-bag scores (lower is better)", self.oob_scores),
            (f"Importance{shown}", importance.head(_LISTED).round(4) + 0.0),
        ]

    def _notes(self) -> list[str]:
        unit = "whole groups" if self._fit.n_groups else "rows"
        return [
            "A prediction is blend times that of a proportional odds model, plus (1 - blend) times "
            f"the trees' mean. Out of bag, {unit} are predicted by parts that did not see them.",
            "Importance is the rise in the out-of-bag ranked probability score (RPS) when a "
            "covariate is shuffled. It has no direction: see plot_effects() for that.",
            "A forest has no reference level, but another order of a factor's levels changes its "
            "draws, as another random_state would.",
        ]
