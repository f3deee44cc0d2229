"""The results base with everything that can be asked after a fit mixed in."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np

from ordmodels.aliases import Scale
from ordmodels.core.features.conditions import is_cutpoint
from ordmodels.core.features.keywords import check_keywords
from ordmodels.core.features.needs import Need
from ordmodels.core.fitted import Fitted
from ordmodels.core.output.plotting import colours
from ordmodels.errors import (
    InputError,
    NotApplicableError,
    check_choice,
    check_fraction,
    listing,
    suggestion,
)
from ordmodels.postfit.checks.methods import ChecksMixin
from ordmodels.postfit.comparing.null import NullMixin
from ordmodels.postfit.effects.margins import MarginsMixin
from ordmodels.postfit.means.methods import MeansMixin
from ordmodels.postfit.prediction.methods import PredictionMixin, curves
from ordmodels.postfit.prediction.quantiles import QuantileMixin
from ordmodels.postfit.prediction.simulation import SimulationMixin
from ordmodels.postfit.reporting import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Curves: TypeAlias = Literal["bands", "stacked"]


class FittedResults(
    ChecksMixin,
    NullMixin,
    SimulationMixin,
    MarginsMixin,
    MeansMixin,
    PredictionMixin,
    QuantileMixin,
):
    """What the results of every model do."""

    def plot_effects(
        self,
        x: str,
        by: str | Sequence[str] | None = None,
        *,
        kind: Curves = "bands",
        which: Scale = "prob",
        ax: Axes | Sequence[Axes] | None = None,
        fig: Figure | None = None,
        **options: Any,
    ) -> Figure:
        """Plot the probabilities against a variable, in a panel for each value of `by`.

        Parameters
        ----------
        x, by, which
            As in `effect_curves`. Groups share one panel if each has a single curve.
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

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("N1 ~ sex + age", om.datasets.load_bfi())
        >>> figure = fit.plot_effects("age", by="sex")
        """
        stacked = check_choice("kind", kind, get_args(Curves)) == "stacked"
        if stacked and which != "prob":
            raise InputError('kind="stacked" is for which="prob", whose values sum to one.')
        check_keywords(self.effect_curves, options)
        table = curves(self._fit, x, by, which=which, **options)
        return plots.plot_curves(table, which, stacked, self._fit.response.ordered, ax, fig)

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

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> figure = fit.plot_coefficients()
        """
        check_fraction("alpha", alpha)
        names = self._fit.names
        if terms is not None:
            at = _positions(self._fit, [terms] if isinstance(terms, str) else list(terms))
        elif cutpoints:
            at = list(range(len(names)))
        else:
            self._fit.require(Need.SLOPES)
            at = [j for j, name in enumerate(names) if not is_cutpoint(name)]
        if not at:
            raise NotApplicableError("There are no estimates to plot. Name at least one term.")
        unbounded = np.isin(names, getattr(self, "unbounded", []))[at]
        values = np.where(unbounded, np.nan, self.params.to_numpy()[at])
        limits = None
        if self.supports("conf_int"):
            limits = np.where(unbounded[:, None], np.nan, self.conf_int(alpha).to_numpy()[at])
        labels = [
            f"{names[j]} (unbounded)" if is_unbounded else names[j]
            for j, is_unbounded in zip(at, unbounded, strict=True)
        ]
        figure, ax, _ = plots.forest(labels, values[:, None], limits, colours(1), ax)
        errors = "no standard errors" if limits is None else f"{100 * (1 - alpha):g}% interval"
        ax.set_xlabel(f"Coefficient ({errors})")
        return figure


def _positions(fit: Fitted, wanted: list[Any]) -> list[int]:
    """The positions in `params` of terms and of single parameters."""
    known = {name: [j] for j, name in enumerate(fit.names)}
    with suppress(NotApplicableError):
        known = fit.terms() | known
    unknown = [name for name in wanted if name not in known]
    if unknown:
        hint = suggestion(unknown[0], known) or f" They are {listing(known, 12)}."
        raise InputError(f"{unknown[0]!r} is neither a term nor a parameter.{hint}")
    return list(dict.fromkeys(j for name in wanted for j in known[name]))
