"""Contrasts of marginal means, as the user gets them."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.features.needs import Need
from ordmodels.core.output.headed import headed, heading_of
from ordmodels.core.output.summary import Summary
from ordmodels.errors import (
    InferenceWarning,
    InputError,
    NotApplicableError,
    check_fraction,
    warn,
)
from ordmodels.postfit.comparing.anova import Row, TestTable
from ordmodels.postfit.means import plots
from ordmodels.postfit.means.adjust import Adjust, Family
from ordmodels.postfit.means.cells import (
    Means,
    report,
    warn_of_unknown,
    with_degrees,
    without_absent,
)
from ordmodels.postfit.means.coefficients import kronecker
from ordmodels.postfit.means.joint import joint_table, row_of
from ordmodels.postfit.means.linear import independent
from ordmodels.postfit.reporting.odds import odds_table
from ordmodels.postfit.reporting.plots import shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ADJUSTED = {
    "tukey": "P-values and intervals are adjusted by Tukey's method",
    "dunnett": "P-values and intervals are adjusted by Dunnett's method (multivariate t)",
    "holm": "P-values are adjusted by Holm's method, and intervals by Bonferroni's",
    "bonferroni": "P-values and intervals are adjusted by Bonferroni's method",
}


class Contrasts:
    """What `MarginalMeans.contrast` returns.

    Attributes
    ----------
    coefficients : DataFrame
        The coefficient of each mean of a group (a column) in each contrast (a row).
    adjust : str
        The adjustment that p-values and intervals have.
    """

    def __init__(
        self,
        means: Means,
        names: list[str],
        labels: list[tuple[str, ...]],
        matrix: Array,
        adjust: Adjust,
        among_existing: bool = False,
    ) -> None:
        self._means = means
        self._matrix = matrix
        self.adjust = adjust
        one_group = replace(means, groups={}, columns=None)
        rows = one_group.index(names, labels)
        levels = one_group.index(list(means.compared), means.combinations)
        self.coefficients = pd.DataFrame(matrix, rows, levels, copy=True)
        self._index = means.index(names, labels)
        #: A unit vector for each group of ``by``.
        self._groups = np.eye(len(means.estimates.values) // len(levels))
        in_all_groups = kronecker(self._groups, matrix)
        self._own = means.combined(in_all_groups)
        #: The contrasts of combinations that do not exist, which are in no family of tests.
        self._absent = np.zeros(len(in_all_groups), dtype=bool)
        if among_existing:
            absent = np.count_nonzero(in_all_groups[:, ~means.exists], axis=1) > 0
            if not absent.all():
                self._absent = absent
        self._notes = warn_of_unknown(means, self._own, "contrasts", self._absent)
        if (self._own.errors == 0).any():
            self._notes.append(
                "The model fixes some of these contrasts, whatever the data, so they have no test. "
                "Add the term that they are about, or compare the means on another scale."
            )
            warn(self._notes[-1], InferenceWarning)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``estimate``, ``se``, ``lower``, ``upper``, ``statistic`` and ``pvalue``.

        The statistic is z, or t where there is a column ``df``. P-values, and the intervals of
        level 1 − `alpha`, are adjusted as `adjust` says.
        """
        check_fraction("alpha", alpha)
        own = self._own
        value = own.values.ravel()
        se = own.errors.ravel()
        loadings = own.loadings.reshape(len(se), -1)
        ratios = value / np.where(se > 0, se, np.nan)
        margins = np.where(se == 0, 0.0, np.nan)
        pvalues = np.full(len(se), np.nan)
        absent = self._absent.repeat(len(se) // len(self._absent))
        for members in self._families():
            varies = (se[members] > 0) & ~absent[members]
            if not varies.any():
                continue
            tested = members[varies]
            n_means = int(self._matrix[varies].any(axis=0).sum())
            family = Family(self.adjust, own.reference(tested), loadings[tested], n_means)
            margins[tested] = family.critical_values(alpha) * se[tested]
            pvalues[tested] = family.pvalues(ratios[tested])
        columns = {
            "estimate": value,
            "se": se,
            "lower": value - margins,
            "upper": value + margins,
            "statistic": ratios,
            "pvalue": pvalues,
        }
        table = with_degrees(pd.DataFrame(columns, self._index), own)
        return headed(table, self._means.heading)

    def _families(self) -> np.ndarray:
        """For each group and level of the response, the places of its contrasts in the table."""
        n_contrasts = len(self._matrix)
        places = np.arange(len(self._index)).reshape(len(self._groups), n_contrasts, -1)
        return places.swapaxes(1, 2).reshape(-1, n_contrasts)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The contrasts with notes on how they were made; also ``as_html()`` and ``as_latex()``."""
        table = self.summary_frame(alpha)
        table = table.rename(columns={"statistic": "t" if "df" in table else "z"})
        notes = [*self._means.notes, f"Intervals have level {100 * (1 - alpha):g}%."]
        count = len(self._matrix)
        if count > 1:
            how = _ADJUSTED.get(self.adjust, "P-values and intervals are not adjusted")
            where = " in each group" if len(table) > count else ""
            contrasts = "contrasts shown" if self._absent.any() else f"{count:,} contrasts"
            notes.append(f"{how} for the {contrasts}{where}.")
        table = without_absent(table, self._absent)
        return report(table, f"Contrasts of {self._means.quantity}", notes + self._notes)

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The contrasts of a logit model as ``odds_ratio``, ``lower``, ``upper`` and ``pvalue``.

        The odds are those of the model's own ``odds_ratios()``: of a later level in `clm`, but
        of an earlier one in `catglm` and `stereotype`. The table's heading says which. An
        interaction contrast gives a ratio of odds ratios. `alpha` is as in `summary_frame`.
        """
        means = self._means
        if not means.linear:
            raise NotApplicableError('Odds ratios need the means of which="linpred".')
        fit = means.linear[0].fit
        fit.require(Need.ODDS)
        sums = self._matrix.sum(axis=1)
        sizes = np.abs(self._matrix).sum(axis=1)
        if (np.abs(sums) > 1e-8 * sizes).any():
            raise InputError("A contrast is a log odds ratio only if its coefficients sum to zero.")
        table = self.summary_frame(alpha)
        ratios = odds_table(table["estimate"], table[["lower", "upper"]].to_numpy(), means.meaning)
        ratios = ratios.assign(pvalue=table["pvalue"].to_numpy())
        return ratios.rename_axis(columns=heading_of(ratios) or None)

    def joint_test(self) -> TestTable:
        """In each group of ``by``, the Wald test that all the contrasts are zero.

        The columns are those of the fit's ``joint_tests()``.
        """
        means = self._means
        if means.which in ("prob", "cumprob"):
            raise NotApplicableError(
                "The levels' probabilities move together, which makes a joint test of them "
                'unstable. Test the contrasts of which="linpred" or which="mean".'
            )
        rows = {}
        for unit, group in zip(self._groups, product(*means.groups.values()), strict=True):
            pairs = zip(means.groups, group, strict=True)
            label = ", ".join(f"{name} = {shown(value)}" for name, value in pairs)
            rows[label or "all"] = self._test(kronecker(unit, self._matrix))
        return joint_table(rows, "Joint tests of the contrasts", means.fit)

    def _test(self, contrasts: Array) -> Row:
        """The Wald test of these contrasts among all the groups' means."""
        means = self._means
        if means.linear:
            return row_of(means.linear, means.estimates, contrasts)
        slopes = means.estimates.parts[0][..., 1:]
        basis = independent(slopes, contrasts, tolerance=1e-6)
        partly = bool(np.isnan(means.estimates.combined(contrasts).values).any())
        return row_of([], means.estimates, basis, partly)

    def plot(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw the contrasts, with the adjusted intervals of `summary_frame`, in `ax` if given."""
        return plots.plot_contrasts(self._means, self.summary_frame(alpha), ax)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()
