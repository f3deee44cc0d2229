"""The results base with everything that can be asked after a fit mixed in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmodels.core.model import check_keywords
from ordmodels.core.results import Results
from ordmodels.errors import InputError, check_choice
from ordmodels.postfit import plots
from ordmodels.postfit.delta import Delta, Surface
from ordmodels.postfit.margins import MarginalEffects, marginal_effects
from ordmodels.postfit.prediction import Prediction, effect_curves, prediction
from ordmodels.postfit.quantiles import QuantileMixin

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class FittedResults(Results, QuantileMixin):
    """What the results of every model do."""

    #: Why the delta method does not apply even where there is a covariance; empty if it does.
    _no_delta = ""

    @property
    def _no_derivative(self) -> str:
        """Why the probabilities have no derivative in any covariate, as a clause; else empty."""
        return ""

    def _surface(self, frame: pd.DataFrame, delta: Delta) -> Surface:
        """The probabilities on a clean frame. A family may know a faster way than the general."""
        return Surface(self, frame, delta)

    def _variable_parts(self, column: str) -> dict[str, tuple[str, Any] | None]:
        """The variables that a column holds, each with the (column, label) that marks its rows.

        There are several where each alternative of a choice has a value of its own.
        """
        return {column: None}

    def _frame_units(self, frame: pd.DataFrame) -> np.ndarray:
        """For each row of a clean frame, the row of `_prob` that it goes into."""
        return np.arange(len(frame))

    def _check_quantity(self, which: str) -> None:
        """Refuse "cumprob" or "mean" where it is not one sum of `_prob`'s columns in all rows."""

    def _adopt_draws(self, draws: np.ndarray) -> None:
        """Take the covariance from bootstrap estimates, samples by parameters."""
        self._cov, self.cov_type = np.atleast_2d(np.cov(draws, rowvar=False)), "bootstrap"

    def get_prediction(self, data: Any = None, which: str = "prob") -> Prediction:
        """Predict with standard errors and intervals, from the fit's own covariance.

        Parameters
        ----------
        data : DataFrame, optional
            The covariates. The default is the rows that were fitted.
        which : {"prob", "cumprob", "mean"}
            As in `predict`.

        Returns
        -------
        Prediction
            With ``predicted``, ``se``, ``conf_int()`` and ``summary_frame()``.
        """
        return prediction(self, data, which)

    def get_margeff(
        self,
        at: str | Mapping[str, Any] | pd.DataFrame = "overall",
        *,
        variables: str | Sequence[str] | None = None,
        contrasts: Mapping[str, Sequence[Any]] | None = None,
        dummy: bool = False,
        others: str = "overall",
        which: str = "prob",
        data: Any = None,
        weights: Any = None,
    ) -> MarginalEffects:
        """The effect of each of the data's variables on each level's probability.

        A variable is followed through every term that uses it. A number's effect is a derivative;
        a factor's is the change from its first level to each other one. Standard errors come from
        the fit's covariance by the delta method, with the covariates taken as fixed.

        Parameters
        ----------
        at : {"overall", "mean", "median"}, dict or DataFrame
            Average over the rows as they are; or with each number at its mean or median; or with
            some variables set, as in ``{"age": [30, 60], "sex": "female"}``, which takes every
            combination. A frame has a setting in each row. Factors that are not set are averaged
            over.
        variables : str or list of str, optional
            The variables whose effects are wanted. The default is all.
        contrasts : dict, optional
            By variable, values to compare with the first of them, as in ``{"age": [30, 60]}``.
        dummy : bool
            Whether a number that is always 0 or 1 gets a contrast, and not a derivative.
        others : {"overall", "mean", "median"}
            Where to hold the numbers that a dict or a frame in `at` leaves out.
        which : {"prob", "cumprob", "mean"}
            The prediction that the effects are on.
        data : DataFrame, optional
            The rows to average over. The default is the rows that were fitted, with their weights.
        weights : str or array_like, optional
            The weights of the rows of `data`; by default the fit's column, if `data` has it.

        Returns
        -------
        MarginalEffects
            With ``margeff``, ``margeff_se``, ``summary()``, ``summary_frame()`` and ``plot()``.
        """
        asked: dict[str, Any] = {"variables": variables, "contrasts": contrasts, "dummy": dummy}
        return marginal_effects(
            self, at, others=others, which=which, data=data, weights=weights, **asked
        )

    def effect_curves(
        self,
        x: str,
        by: str | Sequence[str] | None = None,
        *,
        at: dict[str, Any] | None = None,
        others: str = "overall",
        which: str = "prob",
        points: int = 50,
        alpha: float = 0.05,
        data: Any = None,
        weights: Any = None,
    ) -> pd.DataFrame:
        """Average predictions as one variable changes: the numbers behind `plot_effects`.

        Each is the mean over all rows, with `x` and `by` set to the same values in every row.

        Parameters
        ----------
        x : str
            The variable that changes: over its levels, or over its range.
        by : str or list of str, optional
            Variables to give a curve each: at their levels, or at a number's quartiles.
        at : dict, optional
            Values for `x` and `by`, in place of those; and one value for any other variable.
        others, which, data, weights
            As in `get_margeff`.
        points : int
            The number of values in a number's range.
        alpha : float
            The pointwise intervals have level 1 − `alpha`.

        Returns
        -------
        DataFrame
            By (by, x, level): ``predicted``, and where the model has standard errors ``se``,
            ``lower`` and ``upper``.
        """
        grid: dict[str, Any] = {"by": by, "at": at, "others": others, "points": points}
        return effect_curves(self, x, which=which, alpha=alpha, data=data, weights=weights, **grid)

    def plot_effects(
        self,
        x: str,
        by: str | Sequence[str] | None = None,
        *,
        kind: str = "bands",
        which: str = "prob",
        ax: Axes | Sequence[Axes] | None = None,
        fig: Figure | None = None,
        **options: Any,
    ) -> Figure:
        """Plot the probabilities against a variable, in a panel for each value of `by`.

        Parameters
        ----------
        x, by, which
            As in `effect_curves`. With ``which="mean"`` the groups share one panel.
        kind : {"bands", "stacked"}
            A curve for each level with its pointwise interval, or the levels stacked up to one.
        ax : Axes or list of Axes, optional
            The axes to draw in, one for each panel.
        fig : Figure, optional
            The figure to draw in.
        **options
            `effect_curves`' ``at``, ``others``, ``points``, ``alpha``, ``data`` and ``weights``.

        Returns
        -------
        Figure
        """
        stacked = check_choice("kind", kind, ("bands", "stacked")) == "stacked"
        if stacked and which != "prob":
            raise InputError('kind="stacked" is for which="prob", whose values sum to one.')
        check_keywords(self.effect_curves, options)
        table = self.effect_curves(x, by, which=which, **options)
        return plots.plot_curves(table, which, stacked, self._response.ordered, ax, fig)

    def plot_coefficients(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        cutpoints: bool = False,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw a forest plot of `params` and `conf_int`.

        Parameters
        ----------
        terms : str or list of str, optional
            The terms or parameters to show, in this order. The default is all but the cutpoints.
        cutpoints : bool
            Whether the default includes the cutpoints.
        alpha : float
            The intervals have level 1 − `alpha`.
        ax : Axes, optional
            The axes to draw in.

        Returns
        -------
        Figure
        """
        return plots.plot_coefficients(self, terms, cutpoints, alpha, ax)
