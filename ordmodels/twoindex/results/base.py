"""What `two_index` returns."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.output.plotting import PALETTE, Ticks, caption, get_figure
from ordmodels.errors import InferenceWarning, warn
from ordmodels.postfit import FittedResults
from ordmodels.postfit.effects.delta import Delta
from ordmodels.twoindex.kernel.fitting import EDGE
from ordmodels.twoindex.results.fitted import INDICES, TwoIndexFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS = 101
_MOST_LABELS = 12


class TwoIndexResults(FittedResults, tag="twoindex.results"):
    """A fitted two-index model. See `two_index`.

    Attributes
    ----------
    params : Series
        The inner cutpoints, the slopes as ``index1:age`` and ``index2:age``, and the shape of h.
        The first and last cutpoints are fixed, at −1.5 and 1.5.
    """

    _fit: TwoIndexFit

    @property
    def has_second_index(self) -> bool:
        """Whether `second_index_test` rejects one index at the fit's level `alpha`."""
        return self._fit.supported

    @property
    def second_index_test(self) -> pd.Series:
        """The score test that one index is enough: ``statistic``, ``df`` and ``pvalue``."""
        if self.cov_type == "bootstrap":
            warn(
                "This score test is the original fit's, and takes no account of the bootstrap. "
                "For clusters, fit with groups=.",
                InferenceWarning,
            )
        return pd.Series(self._fit.test, ["statistic", "df", "pvalue"], dtype=float)

    @property
    def smoothing(self) -> float:
        """The weight of the penalty on h's bends, chosen or given."""
        return self._fit.smoothing

    @property
    def cutpoints(self) -> pd.Series:
        """All the cutpoints θ, with the two that are fixed."""
        return pd.Series(self._fit.parts(self.params.to_numpy())[0], self._fit.response.cut_names)

    # Directions

    @property
    def directions(self) -> pd.DataFrame:
        """Both indices' slopes, scaled to length one. Positive means higher levels.

        Where the data support no second index they mean nothing apart, and this warns. So it does
        where the two indices nearly cancel.
        """
        self._warn_if_misleading()
        units = {name: self._direction(k)[0] for k, name in enumerate(INDICES)}
        return pd.DataFrame(units, self._fit.design.names)

    @property
    def single_direction(self) -> pd.Series:
        """The direction of the fit with one index, of length one."""
        single = self._fit.single
        return pd.Series(
            single / (np.linalg.norm(single) or 1), self._fit.design.names, name="coef"
        )

    def direction_intervals(self, alpha: float = 0.05) -> pd.DataFrame:
        """`directions` with their standard errors and intervals, by the delta method.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 − `alpha`.

        Returns
        -------
        DataFrame
            ``coef``, ``std err``, ``lower`` and ``upper``, by (index, term). With no support for a
            second index, all but ``coef`` are NaN.

        Examples
        --------
        >>> import ordmodels as om
        >>> data = om.datasets.simulate_torque("two_index", n=1000, random_state=0)
        >>> fit = om.two_index("y ~ .", data)
        >>> fit.direction_intervals().loc[("index1", "x1")].round(1).tolist()
        [0.7, 0.0, 0.7, 0.7]
        """
        self._warn_if_misleading()
        return self._intervals(alpha)

    def _intervals(self, alpha: float) -> pd.DataFrame:
        fit = self._fit
        critical = fit.covariance.critical_value(alpha)
        parts = {}
        for k, name in enumerate(INDICES):
            unit, se = self._direction(k)
            if not fit.supported:
                se = np.full_like(se, np.nan)
            lower, upper = np.clip([unit - critical * se, unit + critical * se], -1, 1)
            columns = {"coef": unit, "std err": se, "lower": lower, "upper": upper}
            parts[name] = pd.DataFrame(columns, fit.design.names)
        return pd.concat(parts, names=["index", "term"])

    def _direction(self, index: int) -> tuple[Array, Array]:
        """An index's slopes at length one, and their standard errors."""
        at = self._fit.slopes_at(index)
        slopes = self.params.to_numpy()[at]
        length = np.linalg.norm(slopes) or 1.0
        unit = slopes / length
        jacobian = np.zeros((len(at), len(self.params)))
        jacobian[:, at] = (np.eye(len(at)) - np.outer(unit, unit)) / length
        return unit, self._fit.covariance.rooted().combined(jacobian).errors()

    def _warn_if_misleading(self) -> None:
        for doubt in self._fit.about_params():
            warn(doubt, InferenceWarning)

    # Transformations

    def transformations(self, alpha: float = 0.05) -> pd.DataFrame:
        """The numbers behind `plot_transformations`.

        Parameters
        ----------
        alpha : float
            The pointwise intervals have level 1 − `alpha`.

        Returns
        -------
        DataFrame
            Each ``index``'s ``value``, ``lower`` and ``upper`` at a ``target``. At index 1 that is
            the cutpoint above the level in position 1, ..., K − 1; at index 2, h at θ − x'b1.

        Examples
        --------
        >>> import ordmodels as om
        >>> data = om.datasets.simulate_torque("two_index", n=1000, random_state=0)
        >>> table = om.two_index("y ~ .", data).transformations()
        >>> table.query("index == 1")["value"].round(1).tolist()
        [-1.5, -0.5, 0.5, 1.5]
        """
        fit = self._fit
        delta = Delta(fit)
        grid = np.linspace(*fit.span, _POINTS)

        def values(params: Array) -> Array:
            theta, _, _, shape = fit.parts(params)
            return np.r_[theta, fit.curve.at(shape, grid)[0]]

        value = values(delta.params)
        half = fit.covariance.critical_value(alpha) * delta.errors(values, value)
        columns = {"index": np.repeat([1, 2], [fit.n_cuts, _POINTS])}
        columns["target"] = np.r_[np.arange(1, fit.n_cuts + 1), grid]
        return pd.DataFrame(columns).assign(value=value, lower=value - half, upper=value + half)

    def plot_transformations(self, *, alpha: float = 0.05, fig: Figure | None = None) -> Figure:
        """Plot both transformations: the cutpoints θ by level, and the function h.

        Parameters
        ----------
        alpha : float
            The pointwise intervals have level 1 − `alpha`.
        fig : Figure, optional
            The figure to draw in.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import ordmodels as om
        >>> data = om.datasets.simulate_torque("two_index", n=1000, random_state=0)
        >>> len(om.two_index("y ~ .", data).plot_transformations().axes)
        2
        """
        stride = math.ceil(self._fit.n_cuts / _MOST_LABELS)
        shown = np.arange(0, self._fit.n_cuts, stride)
        ticks = Ticks([self.levels[k] for k in shown], 3.8)
        table = self.transformations(alpha)
        figure = get_figure(fig, (9.2, 3.9 + ticks.height))
        left, right = figure.subplots(1, 2)
        for ax, (index, part) in zip((left, right), table.groupby("index"), strict=True):
            ax.spines[["top", "right"]].set_visible(False)
            ax.fill_between(part.target, part.lower, part.upper, color=PALETTE[0], alpha=0.2, lw=0)
            ax.plot(part.target, part.value, "o-" if index == 1 else "-", color=PALETTE[0])
        ticks.put(left, shown + 1)
        name = caption(f"Level of {self._fit.response.name}", 3.8)
        left.set(title="Index 1: cutpoints", xlabel=name, ylabel="θ above the level")
        doubt = "" if self._fit.supported else "\n(no support for a second index)"
        if self._fit.cancels:
            doubt += "\n(the two indices nearly cancel)"
        right.set(title=f"Index 2: h{doubt}", xlabel="θ − first index", ylabel="h")
        return figure

    # Summary

    def _facts(self) -> list[tuple[str, Any]]:
        fit = self._fit
        support = "supported" if fit.supported else "not supported"
        return [
            *fit.kind(),
            ("Second index", "opposes the first" if fit.cancels else support),
            ("Smoothing", f"{fit.smoothing:g}"),
            ("Effective parameters", fit.n_free),
            *fit.covariance.facts(),
        ]

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        if not self._fit.supported:
            return [
                ("Direction of a single index, of length one", self.single_direction.to_frame())
            ]
        ends = {"lower": f"[{alpha / 2:g}", "upper": f"{1 - alpha / 2:g}]"}
        table = self._intervals(alpha).rename(columns=ends).rename_axis([None, None])
        return [(f"Direction of {name}, of length one", table.loc[name]) for name in INDICES]

    def _notes(self) -> list[str]:
        scale = self._fit.response.scale
        return [
            f"Model: P(Y {scale.sign(typeset=True)} c) = F(h(θ[c] − x'b1) − x'b2), with h rising, "
            f"x centred at its mean, and θ from −{EDGE} to {EDGE}.",
            f"A positive coefficient points to {scale.higher()}. A direction depends on the "
            "covariates' units.",
            self._fit.verdict(),
        ]
