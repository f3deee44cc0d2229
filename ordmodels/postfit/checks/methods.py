"""The methods with which every parametric model's results check themselves."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Literal

import pandas as pd

from ordmodels.aliases import Column, Data
from ordmodels.core.features.needs import Need
from ordmodels.core.results import Results
from ordmodels.errors import check_count
from ordmodels.postfit.checks import concordance, goodness, inflation, influence
from ordmodels.postfit.comparing.anova import TestTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ChecksMixin(Results):
    """Concordance, collinearity, goodness of fit and influence."""

    def somers_d(self, alpha: float = 0.05) -> pd.DataFrame:
        """How well the fitted rows' predicted mean levels order their responses.

        Among pairs of rows with different responses, Somers' D is the share that the model puts
        in the right order, less the share that it puts in the wrong one. The concordance, or
        c index, is (1 + D) / 2. Standard errors follow the fit's weights, clusters and design.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 − `alpha`.

        Returns
        -------
        DataFrame
            Rows ``somers_d`` and ``concordance``, with ``estimate``, ``se``, ``lower``, ``upper``.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> fit.somers_d().round(2)
                     estimate    se  lower  upper
        somers_d         0.55  0.06   0.42   0.66
        concordance      0.77  0.03   0.71   0.83
        """
        return concordance.somers_d(self._fit, alpha)

    def vif(self) -> pd.DataFrame:
        """Each term's generalised variance inflation factor, from the fit's own covariance.

        Returns
        -------
        DataFrame
            By term: ``vif``, its number of parameters ``df``, and ``se_factor``. The last is
            vif^(1 / (2 df)): how many times the other terms widen this term's standard errors.

        Examples
        --------
        >>> import ordmodels as om
        >>> om.clm("rating ~ temp * contact", om.datasets.load_wine()).vif().round(2)
                       vif  df  se_factor
        temp          1.83   1       1.35
        contact       1.99   1       1.41
        temp:contact  2.42   1       1.56
        """
        return inflation.vif(self._fit)

    def goodness_of_fit(self, bins: int = 10) -> TestTable:
        """Test the observed against the expected levels, in bins of rows with like predictions.

        The tests allow for the estimated parameters, and for the fit's weights, clusters and
        design. Neighbouring levels are merged until each cell expects five rows.

        Parameters
        ----------
        bins : int
            The most bins. There are fewer if the rows, or their distinct predictions, are few.

        Returns
        -------
        DataFrame
            With ``statistic``, ``df``, ``pvalue`` and ``note``. The row ``means`` compares each
            bin's mean level, and ``counts`` its count at every level.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("Sat ~ Infl + Type + Cont", om.datasets.load_housing(), weights="Freq")
        >>> fit.goodness_of_fit()["pvalue"].round(2)
        means     0.02
        counts    0.06
        Name: pvalue, dtype: float64
        """
        return goodness.goodness_of_fit(self._fit, bins)

    def plot_calibration(
        self,
        data: Data | None = None,
        *,
        which: Literal["prob", "cumprob"] = "prob",
        bins: int = 10,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot observed shares against predicted probabilities. Good ones lie on the diagonal.

        Parameters
        ----------
        data : DataFrame, optional
            Held-out rows. By default the fitted ones, with the fit's weights, clusters and design.
        which, bins
            As in `ordmodels.scores.calibration`, which gives the numbers.
        ax : Axes, optional
            Where to draw.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("Sat ~ Infl + Type + Cont", om.datasets.load_housing(), weights="Freq")
        >>> figure = fit.plot_calibration(which="cumprob")
        """
        if data is None:
            self._fit.require(Need.PARAMETRIC)
            self._fit.require(Need.ONE_RESPONSE)
        scores = importlib.import_module("ordmodels.scores")  # which lies a layer above
        return scores.plot_calibration(self, data, which=which, bins=bins, ax=ax)

    def influence(
        self,
        groups: Column | None = None,
        *,
        exact: bool = False,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """How far the estimates move when each row, or each cluster, is left out.

        Parameters
        ----------
        groups : str or array_like, optional
            The clusters to leave out. The default is the fit's own clusters, people, cases or
            outermost groups; else its rows. Of a row with a frequency weight, one copy goes.
        exact : bool
            Whether to fit the model again each time, and not take one step from its estimates.
        n_jobs, progress
            For the refits. See :doc:`/parallel`.

        Returns
        -------
        DataFrame
            By row or cluster: Cook's distance ``cooks_d``, and for each parameter its estimate
            less the one without those rows, in standard errors (DFBETAS).

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> fit.influence("judge")["cooks_d"].nlargest(2).round(2)
        judge
        7    0.30
        1    0.25
        Name: cooks_d, dtype: float64
        """
        return influence.influence(self._fit, groups, exact, n_jobs, progress)

    def plot_influence(
        self,
        groups: Column | None = None,
        *,
        exact: bool = False,
        most: int = 15,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot the largest of Cook's distances, each with its row's or cluster's label.

        Parameters
        ----------
        groups, exact
            As in `influence`.
        most : int
            How many to show.
        ax : Axes, optional
            Where to draw.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> figure = fit.plot_influence("judge")
        """
        most = check_count("most", most)
        cooks = self.influence(groups, exact=exact).iloc[:, 0]
        return influence.plot_influence(cooks, most, ax)
