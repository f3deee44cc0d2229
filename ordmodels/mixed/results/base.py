"""The results of `clmm`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, Self, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Data, Scale, Which
from ordmodels.errors import (
    ConvergenceWarning,
    NotApplicableError,
    check_choice,
    listing,
    warn,
)
from ordmodels.glm.model.cumulative import CumulativeReport
from ordmodels.glm.results.base import Method
from ordmodels.mixed.results import plots, refits
from ordmodels.mixed.results.fitted import MixedFit, Random
from ordmodels.postfit.comparing.anova import TestTable
from ordmodels.postfit.prediction.methods import Prediction
from ordmodels.postfit.resampling.bootstrap import percentiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CumulativeLinkMixedResults(CumulativeReport, tag="mixed.results"):
    """A fitted cumulative link mixed model. See `clmm`.

    `params` holds the fixed part, as in `clm`. `aic` and `bic` also count the variances and
    correlations.
    """

    _fit: MixedFit

    @property
    def df_model(self) -> int:
        """The number of fixed parameters besides the cutpoints."""
        return len(self.params) - self._fit.spec.structure.n_thresholds

    @property
    def quadrature(self) -> int:
        """The number of points in each dimension; 1 is Laplace's approximation."""
        return self._fit.points

    @property
    def singular(self) -> bool:
        """Whether a variance is estimated at zero, or a correlation at ±1."""
        return self._fit.singular

    # The random part

    @property
    def cov_re(self) -> dict[str, pd.DataFrame]:
        """By grouping factor, the covariance matrix of its effects."""
        fit = self._fit
        pairs = zip(fit.groupings, fit.components.covariances(fit.values), strict=True)
        return {g.name: pd.DataFrame(cov, g.names, g.names) for g, cov in pairs}

    def _by_group(self, values: list[Array]) -> dict[str, pd.DataFrame]:
        pairs = zip(self._fit.groupings, values, strict=True)
        return {g.name: pd.DataFrame(own, g.index, g.names, copy=True) for g, own in pairs}

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """By grouping factor, each group's likeliest effects. Positive means higher levels."""
        return self._by_group(self._fit.modes)

    @property
    def random_effects_se(self) -> dict[str, pd.DataFrame]:
        """The standard deviations of `random_effects`, given the data and the estimates."""
        return self._by_group(self._fit.mode_errors)

    @property
    def icc(self) -> pd.Series:
        """Each factor's share of the latent variance: its intraclass correlation.

        A random slope's variance is averaged over the rows, and scale terms are at their means.
        """
        return self.variance_components()["estimate"].xs("icc", level="parameter").rename("icc")

    def variance_components(self, alpha: float = 0.05, *, method: Method = "wald") -> pd.DataFrame:
        """Variances, standard deviations, correlations and `icc`, with intervals.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        method : {"wald", "profile"}
            Wald limits are made on a log, Fisher or logit scale, and are NaN on the boundary;
            after a bootstrap they are its percentiles. Profile limits refit the other parameters,
            and exist on the boundary too.

        Returns
        -------
        DataFrame
            By factor and parameter: ``estimate``, ``se``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clmm("rating ~ temp + contact + (1 | judge)", om.datasets.load_wine())
        >>> table = fit.variance_components(method="profile")
        >>> table.loc[("judge", "sd(Intercept)"), ["lower", "upper"]].round(2).tolist()
        [0.5, 2.27]
        """
        fit = self._fit
        components = fit.components
        z = fit.covariance.critical_value(alpha)
        errors, limits = components.wald(fit.values, fit.root, fit.level, z)
        if check_choice("method", method, get_args(Method)) == "profile":
            limits = refits.component_limits(fit, alpha)
            names = [f"{kind}({effect}) by {factor}" for factor, kind, effect in components.labels]
            _check_profiles(names, limits)
        elif fit.draws is not None:
            draws = np.array([components(values) for values in fit.draws])
            errors = draws.std(axis=0, ddof=1)
            limits = percentiles(draws, alpha).to_numpy()
        return components.table(fit.values, errors, limits)

    # Prediction

    def with_random(self, random: Literal["zero", "average"]) -> Self:
        """The same fit, with all its predictions, effects and scores made in one way.

        Parameters
        ----------
        random : {"zero", "average"}
            For a typical group, whose random effects are zero, or averaged over all groups.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clmm("rating ~ temp + contact + (1 | judge)", om.datasets.load_wine())
        >>> typical = fit.with_random("zero").get_margeff(which="mean")
        >>> round(float(typical.margeff.iloc[0, 0]), 1)
        1.1
        """
        check_choice("random", random, ["zero", "average"])
        return type(self)(self.model, self._fit.given(random))

    def predict(
        self, data: Data | None = None, which: Which = "prob", *, random: Random | None = None
    ) -> pd.DataFrame | pd.Series:
        """Predict for new rows, or for the rows that were fitted.

        Parameters
        ----------
        data : DataFrame, optional
            The covariates, and for ``random="fitted"`` the grouping columns. A row with a missing
            covariate gives NaN.
        which : {"prob", "cumprob", "class", "mean", "linpred"}
            See :doc:`/results`.
        random : {"fitted", "zero", "average"}, optional
            By default ``"fitted"``: a known group has its `random_effects`, and one that is new or
            missing is averaged over. ``"zero"`` is for a typical group, and ``"average"`` for the
            population of groups.

        Returns
        -------
        DataFrame or Series
            With the index of `data`, and a column for each level where that applies.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clmm("rating ~ temp + contact + (1 | judge)", om.datasets.load_wine())
        >>> glass = {"temp": "warm", "contact": "yes"}
        >>> round(float(fit.predict(glass, which="mean", random="average").iloc[0]), 2)
        3.85
        """
        chosen = (self._fit.random or "fitted") if random is None else random
        fit = self._fit.given(check_choice("random", chosen, get_args(Random)))
        view = type(self)(self.model, fit)
        return CumulativeReport.predict(view, data, which)

    def get_prediction(
        self,
        data: Data | None = None,
        which: Scale = "prob",
        *,
        random: Literal["zero", "average"] | None = None,
    ) -> Prediction:
        """Predict for the population or for a typical group, with standard errors and intervals.

        Parameters
        ----------
        data, which
            As in `predict`.
        random : {"average", "zero"}, optional
            By default ``"average"``, whose intervals allow for the variances' uncertainty too.

        Returns
        -------
        Prediction

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clmm("rating ~ temp + contact + (1 | judge)", om.datasets.load_wine())
        >>> glass = {"temp": "warm", "contact": "yes"}
        >>> fit.get_prediction(glass, "mean").conf_int().round(1).iloc[0].tolist()
        [3.4, 4.2]
        """
        if str(random) == "fitted":
            raise NotApplicableError(
                "A known group's prediction has no interval here. predict() gives the prediction, "
                "and random_effects_se the uncertainty of the group's effect."
            )
        view = self.with_random(random or ("zero" if self._fit.random == "zero" else "average"))
        return CumulativeReport.get_prediction(view, data, which)

    # Tests and intervals

    def _intervals(self, alpha: float, method: Method, positions: list[int]) -> pd.DataFrame:
        if method != "profile":
            return super()._intervals(alpha, method, positions)
        limits = refits.fixed_limits(self._fit, alpha, positions)
        _check_profiles(list(self.params.index[positions]), limits)
        return pd.DataFrame(limits, self.params.index[positions])

    def drop1(self) -> TestTable:
        """Likelihood-ratio tests for dropping each fixed term, with the random terms kept.

        A term that is part of an interaction stays, and the table says so. To test a random term,
        fit the model without it and use `anova`.

        Returns
        -------
        DataFrame
            By term: the smaller model's ``llf`` and ``aic``, then ``statistic``, ``df``,
            ``pvalue``, and a ``note`` where the test is impossible or doubtful.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clmm("rating ~ temp + contact + (1 | judge)", om.datasets.load_wine())
        >>> fit.drop1()["statistic"].round(1).tolist()
        [34.5, 14.3]
        """
        return refits.drop1(self._fit)

    def add1(self, terms: str | Sequence[str]) -> TestTable:
        """Likelihood-ratio tests for adding each of some fixed terms, one at a time.

        Parameters
        ----------
        terms : str or list of str
            Terms as in a formula, such as ``"age + sex:trt"``, from any columns of the data.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clmm("rating ~ temp + (1 | judge)", om.datasets.load_wine())
        >>> fit.add1("contact")["statistic"].round(1).tolist()
        [14.3]
        """
        return refits.add1(self._fit, terms)

    # Plots

    def _chosen(self, factor: str | None, effect: str | None) -> tuple[str, list[str]]:
        """The factor and effects to draw: by default the first factor, and all of its effects."""
        names = {g.name: g.names for g in self._fit.groupings}
        if factor is None:
            factor = self._fit.groupings[0].name
        else:
            factor = check_choice("factor", factor, names)
        if effect is None:
            return factor, names[factor]
        return factor, [check_choice("effect", effect, names[factor])]

    def plot_random_effects(
        self,
        factor: str | None = None,
        effect: str | None = None,
        *,
        alpha: float = 0.05,
        ax: Axes | None = None,
        fig: Figure | None = None,
    ) -> Figure:
        """Draw a caterpillar plot: each group's `random_effects` with intervals, in order.

        Parameters
        ----------
        factor : str, optional
            The grouping factor. The default is the first.
        effect : str, optional
            One of its effects. By default each has a panel.
        alpha : float
            The intervals have level 1 − `alpha`.
        ax, fig : optional
            The axes for a single panel, or the figure to draw in.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clmm("rating ~ temp + contact + (1 | judge)", om.datasets.load_wine())
        >>> fit.plot_random_effects().axes[0].get_ylabel()
        'judge'
        """
        factor, effects = self._chosen(factor, effect)
        z = self._fit.covariance.critical_value(alpha)
        modes = self.random_effects[factor]
        errors = self.random_effects_se[factor]
        return plots.caterpillar(modes[effects], z * errors[effects], 1 - alpha, ax, fig)

    def plot_random_qq(
        self,
        factor: str | None = None,
        effect: str | None = None,
        *,
        ax: Axes | None = None,
        fig: Figure | None = None,
    ) -> Figure:
        """Plot `random_effects` against normal quantiles, to find outlying groups.

        With few rows a group the estimates are shrunken and lumpy, even if the effects are normal.

        Parameters
        ----------
        factor, effect, ax, fig
            As in `plot_random_effects`.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clmm("rating ~ temp + contact + (1 | judge)", om.datasets.load_wine())
        >>> fit.plot_random_qq().axes[0].get_ylabel()
        'Intercept by judge'
        """
        factor, effects = self._chosen(factor, effect)
        return plots.qq(self.random_effects[factor][effects], ax, fig)

    # Summary

    def _facts(self) -> list[tuple[str, Any]]:
        return [*super()._facts(), *((f"Levels of {g.name}", g.count) for g in self._fit.groupings)]

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        table = self.variance_components(alpha)
        table.columns = ["estimate", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        table.index = [f"{factor}: {name}" for factor, name in table.index]
        return [
            *super()._tables(alpha),
            ("Random effects", table.astype(object).where(table.notna(), "-")),
        ]

    def _location(self) -> str:
        return f"{super()._location()} - random effects"

    def _notes(self) -> list[str]:
        treatment = "sets them to 0" if self._fit.random == "zero" else "averages over them"
        notes = [
            *super()._notes(),
            f"Coefficients hold the random effects fixed. get_margeff() {treatment}.",
            "icc is the factor's share of the latent variance.",
        ]
        if self.quadrature == 1:
            notes.append(
                "Laplace's approximation understates a variance where groups have few rows."
            )
        return notes


def _check_profiles(names: list[str], limits: Array) -> None:
    failed = [name for name, ends in zip(names, limits, strict=True) if np.isnan(ends).any()]
    if failed:
        warn(
            f"The profile of {listing(failed)} did not converge, so a limit is NaN. "
            'Use method="wald".',
            ConvergenceWarning,
        )
