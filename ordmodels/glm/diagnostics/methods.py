"""The methods with which `clm` and `catglm` results check their own assumptions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from ordmodels.aliases import Column, Seed
from ordmodels.glm.diagnostics import brant, surrogate, term_tests
from ordmodels.glm.diagnostics.surrogate import Scale
from ordmodels.glm.results.base import GLMResults
from ordmodels.postfit.comparing.anova import TestTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CheckedResults(GLMResults):
    """Results with tests of parallel slopes and constant scale, and surrogate residuals."""

    def brant_test(self) -> TestTable:
        """Brant's Wald test that a cumulative model's slopes are the same at every cutpoint.

        It compares separate binary fits of Y ≤ c, with the model's link. A robust or clustered
        fit gets a robust or clustered test.

        Returns
        -------
        DataFrame
            A row ``"(overall)"`` and one for each term, with ``statistic``, ``df``, ``pvalue``,
            and a ``note`` where the test is impossible or doubtful.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("N1 ~ sex + age", om.datasets.load_bfi())
        >>> fit.brant_test().pvalue.round(2)
        (overall)    0.45
        sex          0.17
        age          0.88
        Name: pvalue, dtype: float64
        """
        return brant.brant_test(self._fit)

    def nominal_test(self) -> TestTable:
        """Likelihood-ratio tests for giving each term an effect of its own at every cutpoint.

        Returns
        -------
        DataFrame
            By term: the larger model's ``llf`` and ``aic``, then ``statistic``, ``df``,
            ``pvalue``, and a ``note`` where the test is impossible or doubtful.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("N1 ~ sex + age", om.datasets.load_bfi())
        >>> fit.nominal_test().pvalue.round(2)
        sex    0.12
        age    0.83
        Name: pvalue, dtype: float64
        """
        return term_tests.nominal_test(self._fit)

    def scale_test(self) -> TestTable:
        """Likelihood-ratio tests for adding each term to the scale of a cumulative model.

        Returns
        -------
        DataFrame
            As for `nominal_test`.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("N1 ~ sex + age", om.datasets.load_bfi())
        >>> fit.scale_test().pvalue.round(2)
        sex    0.42
        age    0.83
        Name: pvalue, dtype: float64
        """
        return term_tests.scale_test(self._fit)

    def surrogate_residuals(self, *, scale: Scale = "link", random_state: Seed = None) -> pd.Series:
        """A draw of each row's latent error, given its observed level, in a cumulative model.

        If the model is right, the residuals follow the link's distribution at all covariates.

        Parameters
        ----------
        scale : {"link", "normal", "uniform"}
            The distribution that they have under the model: the link's, the standard normal, or
            the uniform on (0, 1).
        random_state : int or Generator, optional
            The seed.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> len(fit.surrogate_residuals(random_state=0))
        72
        """
        return surrogate.residuals(self._fit, scale, random_state)

    def residual_table(
        self, x: Column | None = None, *, scale: Scale = "normal", random_state: Seed = None
    ) -> pd.DataFrame:
        """The points of `plot_residuals` and `plot_qq`.

        Rows are repeated or drawn in proportion to their weights, and at most 20,000 are used.

        Parameters
        ----------
        x : str or array_like, optional
            A column of the data, in the model or not, or values. By default the latent
            location: minus the mean of a row's linear predictors.
        scale, random_state
            As in `surrogate_residuals`.

        Returns
        -------
        DataFrame
            With columns ``x``, ``residual``, and the ``theoretical`` quantile of its rank.
        """
        return surrogate.table(self._fit, x, scale, random_state)

    def plot_residuals(
        self,
        x: Column | None = None,
        *,
        scale: Scale = "normal",
        random_state: Seed = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot surrogate residuals against a covariate, with their quartiles along it.

        A bend shows a missing or misshapen term, and a funnel a missing scale term.

        Parameters
        ----------
        x, scale, random_state
            As in `residual_table`.
        ax : Axes, optional
            Where to draw.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("N1 ~ sex + age", om.datasets.load_bfi())
        >>> figure = fit.plot_residuals("age", random_state=0)
        """
        from ordmodels.glm.diagnostics.plots import plot_residuals

        name = "latent location" if x is None else getattr(x, "name", x)
        table = self.residual_table(x, scale=scale, random_state=random_state)
        label = name if isinstance(name, str) else "x"
        return plot_residuals(table, surrogate.distribution(self._fit, scale), label, ax)

    def plot_qq(
        self, *, scale: Scale = "normal", random_state: Seed = None, ax: Axes | None = None
    ) -> Figure:
        """Plot surrogate residuals against their quantiles under the model.

        A bend shows a wrong link.

        Parameters
        ----------
        scale, random_state
            As in `surrogate_residuals`.
        ax : Axes, optional
            Where to draw.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("N1 ~ sex + age", om.datasets.load_bfi())
        >>> figure = fit.plot_qq(random_state=0)
        """
        from ordmodels.glm.diagnostics.plots import plot_qq

        table = self.residual_table(scale=scale, random_state=random_state)
        return plot_qq(table, surrogate.distribution(self._fit, scale), ax)
