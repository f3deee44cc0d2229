"""The diagnostic plots of Huang, Bandeen-Roche and Rubin (2002), as methods of the results."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from ordmodels.aliases import Column
from ordmodels.core.features.keywords import check_keywords
from ordmodels.core.results import level_index

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ordmodels.gee.diagnostics.curves import Chosen, Curves, Kind
    from ordmodels.gee.results.fitted import GEEFit


class Diagnostics:
    """Curves against one covariate, for each item and cutpoint."""

    _fit: GEEFit

    def _curves(self, x: Column, options: dict[str, Any]) -> Curves:
        from ordmodels.gee.diagnostics.curves import Curves

        check_keywords(self._curve_options, options)
        return Curves(self._fit, x, **options)

    @staticmethod
    def _curve_options(exclude: object, items: object, df: float, middle: float) -> None:
        """Names the options that the curves take."""

    def _draw(
        self, kinds: tuple[Kind, ...], x: Column, fig: Figure | None, options: dict[str, Any]
    ) -> Figure:
        from ordmodels.gee.diagnostics.plots import draw_curves

        bands = options.pop("bands", False)
        return draw_curves(self._curves(x, options), kinds, bands, fig)

    @property
    def resid_pearson(self) -> pd.DataFrame:
        """(Y − p) / √(p(1 − p)) for each answer and cutpoint, where Y is 1 above the cutpoint."""
        from ordmodels.gee.diagnostics.curves import Indicators

        spec = self._fit.spec
        residuals = Indicators.of(self._fit).pearson
        return pd.DataFrame(residuals, spec.sample.index, level_index(spec.cutoffs))

    def cumulative_logodds(self, x: Column, **options: object) -> pd.DataFrame:
        """The curves of `plot_cumulative_logodds`, with the arguments of `plot_diagnostics`.

        The columns are item, cutoff, x, observed, se (pointwise, of observed) and fitted.
        """
        return self._curves(x, options).table("logodds")

    def partial_residuals(self, x: Column, **options: object) -> pd.DataFrame:
        """The curves of `plot_partial_residuals`, laid out as in `cumulative_logodds`."""
        return self._curves(x, options).table("partial")

    def pearson_residuals(self, x: Column, **options: object) -> pd.DataFrame:
        """The curves of `plot_pearson_residuals`, laid out as in `cumulative_logodds`.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.ordgee("y ~ trt + day", om.datasets.load_koch())
        >>> fit.pearson_residuals("day").query("cutoff == 1")["observed"].round(2).tolist()
        [0.05, -0.12, -0.03, 0.08]
        """
        return self._curves(x, options).table("pearson")

    def plot_cumulative_logodds(
        self, x: Column, *, fig: Figure | None = None, **options: object
    ) -> Figure:
        """The log odds of the smoothed indicators, and of the smoothed fitted probabilities.

        Observed curves that are not parallel speak against proportional odds. With another link,
        its scale replaces the log odds. The arguments are those of `plot_diagnostics`.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.ordgee("y ~ sex + age + item", om.datasets.load_neuroticism()[:2000])
        >>> figure = fit.plot_cumulative_logodds("age")
        """
        return self._draw(("logodds",), x, fig, options)

    def plot_partial_residuals(
        self, x: Column, *, fig: Figure | None = None, **options: object
    ) -> Figure:
        """Smoothed partial residuals, and the fitted part of the predictor that involves `x`.

        Their shape suggests how `x` should enter. The arguments are those of `plot_diagnostics`.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.ordgee("y ~ sex + age + item", om.datasets.load_neuroticism()[:2000])
        >>> figure = fit.plot_partial_residuals("age")
        """
        return self._draw(("partial",), x, fig, options)

    def plot_pearson_residuals(
        self, x: Column, *, fig: Figure | None = None, **options: object
    ) -> Figure:
        """Smoothed Pearson residuals, which stay near zero if the model fits.

        The arguments are those of `plot_diagnostics`.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.ordgee("y ~ sex + age + item", om.datasets.load_neuroticism()[:2000])
        >>> figure = fit.plot_pearson_residuals("age")
        """
        return self._draw(("pearson",), x, fig, options)

    def plot_diagnostics(
        self,
        x: Column,
        *,
        exclude: Column | None = None,
        items: Chosen = None,
        df: float = 5.0,
        middle: float = 0.99,
        bands: bool = False,
        fig: Figure | None = None,
    ) -> Figure:
        """Cumulative log odds, partial residuals and Pearson residuals, with a panel for each item.

        Ticks along the top mark `x` for answers at the highest level, and along the bottom for
        the rest.

        Parameters
        ----------
        x : str or array_like
            Any column of the data, in the model or not; the item; or a value for each row. With
            labels, or at most eight values, means are shown in place of splines.
        exclude : optional
            Rows to leave out of the curves: index labels, a mask, or a condition as text.
        items : list, optional
            The items to show. By default all.
        df : float
            The degrees of freedom of the cubic smoothing splines.
        middle : float
            The share of `x`, around its median, that the curves use.
        bands : bool
            Whether to shade two pointwise standard errors around each observed curve. For the
            plots only: the tables always have them.
        fig : Figure, optional
            An empty figure or subfigure to draw in.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.ordgee("y ~ trt + day", om.datasets.load_koch())
        >>> figure = fit.plot_diagnostics("day", bands=True)
        """
        options = {"exclude": exclude, "items": items, "df": df, "middle": middle, "bands": bands}
        return self._draw(("logodds", "partial", "pearson"), x, fig, options)
