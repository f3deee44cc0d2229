"""The results' methods for marginal means, joint tests and superiority."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from ordmodels.aliases import Column, Data, Scale
from ordmodels.core.results import Results
from ordmodels.errors import check_fraction
from ordmodels.postfit.comparing.anova import TestTable
from ordmodels.postfit.effects.variables import Chosen
from ordmodels.postfit.means.averaging import marginal_means
from ordmodels.postfit.means.grid import Weights
from ordmodels.postfit.means.joint import joint_tests
from ordmodels.postfit.means.superiority import superiority
from ordmodels.postfit.means.tables import MarginalMeans


class MeansMixin(Results):
    """Adds comparisons of groups to results."""

    def marginal_means(
        self,
        variables: Chosen,
        by: Chosen | None = None,
        *,
        which: Scale = "linpred",
        at: Mapping[str, Any] | None = None,
        weights: Weights = "equal",
        data: Data | None = None,
    ) -> MarginalMeans:
        """The model's mean at each level of a variable, adjusted for the others, as R's emmeans.

        The other factors are averaged over, and numbers are held at their means. A number with
        just two values counts as a factor. See :doc:`/marginal-means`.

        Parameters
        ----------
        variables : str or list of str
            The variables whose levels are to be compared. A number is shown at its quartiles, or
            at each of its values if it has at most five.
        by : str or list of str, optional
            Variables within whose levels the comparisons are made.
        which : {"linpred", "prob", "cumprob", "mean"}
            The latent scale; each level's probability; that of the level or an earlier one; or the
            expected level. Latent means are given at each cutpoint where the variables' effect
            differs between the cutpoints.
        at : dict, optional
            By variable, a value or a list of values to use in place of its levels or its mean.
        weights : {"equal", "proportional"}
            Whether the other factors' combinations of levels count alike, or as often as they
            occur in the rows, with the rows' weights.
        data : DataFrame, optional
            The rows that give the means and proportions. The default is those that were fitted.

        Returns
        -------
        MarginalMeans
            With ``summary_frame()``, ``summary()``, ``plot()`` and ``contrast()``.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> means = fit.marginal_means("temp", which="mean")
        >>> means.summary_frame()["estimate"].round(2).to_dict()
        {'cold': 2.36, 'warm': 3.48}
        """
        return MarginalMeans(marginal_means(self._fit, variables, by, which, at, weights, data))

    def joint_tests(
        self, *, at: Mapping[str, Any] | None = None, data: Data | None = None
    ) -> TestTable:
        """A Wald test of each term that does not depend on how the formula codes it (type III).

        A term is tested on the latent scale, averaged over the other factors' levels with equal
        weights, and with the other numbers at their means. Rows are named by the data's
        variables, so ``x + I(x**2)`` is one term ``x`` with two degrees of freedom.

        Parameters
        ----------
        at, data
            As in `marginal_means`. A variable that `at` holds at one value is not tested.

        Returns
        -------
        DataFrame
            By term: ``statistic``, ``df``, ``pvalue``, and a ``note`` where the term is not wholly
            estimable. The statistic is χ², or F where there is a column ``df_denom``.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp * contact", om.datasets.load_wine())
        >>> fit.joint_tests()["statistic"].round(2).to_dict()
        {'temp': 22.42, 'contact': 10.29, 'temp:contact': 0.15}
        """
        return joint_tests(self._fit, data, at)

    def superiority(
        self,
        variable: str,
        by: Chosen | None = None,
        *,
        control: Hashable = None,
        at: Mapping[str, Any] | None = None,
        matched: bool = False,
        alpha: float = 0.05,
        data: Data | None = None,
        weights: Column | None = None,
    ) -> pd.DataFrame:
        """The chance that a treated person answers higher than a control; a tie counts half.

        This is P(Y₁ > Y₀) + P(Y₁ = Y₀)/2, which is 0.5 if the treatment does nothing. Both people
        are drawn from all the rows, so the two groups have the same covariates. Higher means later
        in the levels' order: where their numbers fall, as in ``levels=[5, 4, 3, 2, 1]``, that is a
        smaller value, and the table's heading says so.

        Parameters
        ----------
        variable : str
            The treatment: a factor, or a number with two values. For another number, `at` gives
            the values to compare.
        by : str or list of str, optional
            Variables to set to each of their levels in turn, or to a number's quartiles.
        control : optional
            The level that the others are compared with. The default is the first.
        at : dict, optional
            Values for `variable` and `by`; and one value for any other variable.
        matched : bool
            Whether the two people share their covariates, and are not drawn independently.
        alpha : float
            The intervals have level 1 − `alpha`.
        data, weights
            The rows to draw from and their weights, as in `get_margeff`.

        Returns
        -------
        DataFrame
            For each level against the control: ``estimate``, ``se``, ``lower``, ``upper``, and the
            ``pvalue`` of the test against 0.5. The interval and the test are made on the logit
            scale, and are not adjusted for their number.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> fit.superiority("temp").loc["warm vs cold"].round(2).to_dict()
        {'estimate': 0.8, 'se': 0.05, 'lower': 0.69, 'upper': 0.87, 'pvalue': 0.0}
        """
        check_fraction("alpha", alpha)
        return superiority(self._fit, variable, by, control, at, matched, alpha, data, weights)
