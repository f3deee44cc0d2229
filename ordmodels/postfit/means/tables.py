"""Marginal means and their contrasts, as the user gets them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Scale
from ordmodels.core.fitted import Fitted
from ordmodels.core.output.summary import Summary, Table, frame_table
from ordmodels.errors import (
    InferenceWarning,
    InputError,
    NotApplicableError,
    check_choice,
    check_fraction,
    listing,
    warn,
)
from ordmodels.postfit.comparing.anova import TestTable
from ordmodels.postfit.effects.estimates import Estimates, imputations
from ordmodels.postfit.effects.linpred import HasOdds
from ordmodels.postfit.effects.margins import by_cell, ordered_index
from ordmodels.postfit.effects.variables import fitted_factors
from ordmodels.postfit.means import coefficients, plots
from ordmodels.postfit.means.adjust import Adjust, Family
from ordmodels.postfit.means.coefficients import Method, Own, kronecker
from ordmodels.postfit.means.joint import joint_table, row_of
from ordmodels.postfit.means.linear import LinearMeans, independent
from ordmodels.postfit.prediction.methods import Range
from ordmodels.postfit.reporting.odds import odds_table
from ordmodels.postfit.reporting.plots import shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_USUAL: dict[str, Adjust] = {"pairwise": "tukey", "control": "dunnett", "consecutive": "dunnett"}
_ADJUSTED = {
    "tukey": "P-values and intervals are adjusted by Tukey's method",
    "dunnett": "P-values and intervals are adjusted by Dunnett's method (multivariate t)",
    "holm": "P-values are adjusted by Holm's method, and intervals by Bonferroni's",
    "bonferroni": "P-values and intervals are adjusted by Bonferroni's method",
}


@dataclass(eq=False)
class Means:
    """A table with a row for each combination of `groups` and `compared`, the last fastest."""

    fit: Fitted
    which: Scale
    groups: dict[str, list[Any]]
    compared: dict[str, list[Any]]
    #: The levels or cutpoints that the columns stand for; None if there is just one column.
    columns: pd.Index | None
    #: Those of `linear` are numbers even where they are not estimable, since contrasts may be.
    estimates: Estimates
    #: Each fit's means of its linear predictors; empty on the other scales.
    linear: Sequence[LinearMeans]
    #: The least and the greatest value that a mean can have.
    bounds: tuple[float, float]
    notes: list[str]

    def combined(self, matrix: Array) -> Estimates:
        """Combinations of the rows; NaN where they are not estimable."""
        known = np.all([np.ones(len(matrix), bool), *(m.estimable(matrix) for m in self.linear)], 0)
        return self.estimates.combined(matrix).without(~known)

    def index(self, names: Sequence[str], labels: Sequence[tuple[Any, ...]]) -> pd.Index:
        """An index with these labels in each group, and each of those in each column."""
        rows = [(*group, *own) for group in product(*self.groups.values()) for own in labels]
        keys = zip([*self.groups, *names], zip(*rows, strict=True), strict=True)
        parts = [pd.Index(list(values), name=name) for name, values in keys]
        index = ordered_index(parts) if len(parts) > 1 else parts[0]
        return index if self.columns is None else by_cell(index, self.columns)

    @property
    def meaning(self) -> str:
        """What a greater mean of the predictor makes, such as "higher levels more likely"."""
        return self.linear[0].meaning if self.linear else ""

    @property
    def quantity(self) -> str:
        """What the means are of."""
        name = self.fit.response.name
        words = {"prob": f"P({name} = level)", "cumprob": f"P({name} <= level)"}
        return (words | {"mean": f"the expected {name}"}).get(self.which, "the linear predictor")


def _report(table: pd.DataFrame, title: str, notes: list[str]) -> Summary:
    """A table whose index is spread over columns, and which says what is not estimable."""
    keys = table[[]].reset_index(allow_duplicates=True).astype(object).map(shown)
    repeated = (keys == keys.shift()).cummin(axis=1)
    repeated.iloc[:, -1] = False
    numbers, unknown = table.reset_index(drop=True), table["estimate"].isna().to_numpy()
    made = frame_table(pd.concat([keys.mask(repeated, ""), numbers], axis=1))
    blank = ["not estimable", *"-" * (table.shape[1] - 1)]
    rows = [
        row[: keys.shape[1]] + blank if gap else ["-" if cell == "nan" else cell for cell in row]
        for row, gap in zip(made.cells, unknown, strict=True)
    ]
    return Summary([Table(rows, made.heading, made.left, title)], notes)


def with_degrees(table: pd.DataFrame, estimates: Estimates) -> pd.DataFrame:
    """The table, with a column of degrees of freedom where the tests are t tests."""
    if (reference := estimates.reference()).uses_t:
        table.insert(2, "df", np.where(table["se"].isna(), np.nan, reference.dfs))
    return table


class MarginalMeans:
    """What `marginal_means` returns. Print it, or use `summary_frame`, `plot` and `contrast`."""

    def __init__(self, means: Means) -> None:
        self._means = means
        self._own = means.combined(np.eye(len(means.estimates.values)))
        self._notes = _unknown(means, self._own, "means")

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``estimate``, ``se``, ``lower`` and ``upper``; and ``df`` where intervals use t.

        The index has the variables of ``by``, then those that are compared, and then the level or
        cutpoint where there are several. The intervals have level 1 − `alpha`, each on its own.
        Those of probabilities and expected levels are made on the logit scale.
        """
        means, own = self._means, self._own
        index = means.index(list(means.compared), list(product(*means.compared.values())))
        table = Range(*means.bounds, own.reference()).table(own.values, own.errors, alpha, index)
        return with_degrees(table.rename(columns={"predicted": "estimate"}), own)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The means with notes on how they were made; also ``as_html()`` and ``as_latex()``."""
        title = f"Marginal means of {self._means.quantity}"
        notes = [*self._means.notes, f"Intervals have level {100 * (1 - alpha):g}%.", *self._notes]
        return _report(self.summary_frame(alpha), title, notes)

    def plot(
        self,
        *,
        alpha: float = 0.05,
        ax: Axes | Sequence[Axes] | None = None,
        fig: Figure | None = None,
    ) -> Figure:
        """Plot the means, with intervals of level 1 − `alpha`, against the first variable compared.

        The other variables get a colour each, or a panel each (one of `ax` each, or in `fig`)
        where the colours stand for levels or cutpoints. Overlapping intervals do not show that
        two means are alike: plot their `contrast` for that.
        """
        return plots.plot_means(self._means, self.summary_frame(alpha), ax, fig)

    def contrast(
        self,
        method: Method | Own | Sequence[Method | Own] = "pairwise",
        *,
        adjust: Adjust | Literal["auto"] = "auto",
        control: Hashable | Mapping[str, Hashable] = None,
        interaction: bool = False,
    ) -> Contrasts:
        """Compare the means, within each group of ``by`` and at each level of the response.

        Parameters
        ----------
        method : {"pairwise", "control", "consecutive", "polynomial"} or dict
            Each level minus each later one; each minus the control; each minus the one before it;
            or the linear, quadratic and higher trends. A dict gives your own contrasts by name,
            each as a coefficient for every mean or as a dict of coefficients by level. With
            `interaction`, a list gives each variable its own method.
        adjust : {"auto", "tukey", "dunnett", "holm", "bonferroni", "none"}
            How p-values and intervals allow for the number of contrasts in a group. By default it
            is Tukey's method for pairwise contrasts, Dunnett's for those with a control and for
            consecutive ones, and none for the others and for interactions.
        control : level or dict, optional
            The control for ``method="control"``; by default the first level. For several
            variables, give a dict by variable.
        interaction : bool
            Whether to take contrasts of contrasts, one from each variable that is compared.
            Otherwise each combination of those variables' levels counts as one level.

        Returns
        -------
        Contrasts
            With ``summary_frame()``, ``odds_ratios()``, ``joint_test()`` and ``plot()``.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp * contact", om.datasets.load_wine())
        >>> means = fit.marginal_means("temp", by="contact")
        >>> means.contrast("control").odds_ratios().round(2)["odds_ratio"].tolist()
        [10.19, 14.6]
        """
        compared = self._means.compared
        check_choice("adjust", adjust, ["auto", *get_args(Adjust)])
        listed = interaction and isinstance(method, list | tuple)
        methods: list[Any] = list(method) if listed else [method] * len(compared)
        if control is not None and not any(isinstance(m, str) and m == "control" for m in methods):
            raise InputError('control= is for method="control".')
        controls = _controls(compared, control)
        if interaction:
            if len(compared) < 2 or len(methods) != len(compared):
                raise InputError(
                    "Interaction contrasts need two or more variables, as in marginal_means(['a', "
                    "'b']), and one method for all of them or a list with one for each."
                )
            parts = zip(compared.values(), methods, controls, strict=True)
            labels, matrix = coefficients.crossed([coefficients.among(*part) for part in parts])
            names = list(compared)
        else:
            levels, base = _as_one(compared, controls)
            texts, matrix = coefficients.among(levels, methods[0], base)
            labels, names = [(text,) for text in texts], ["contrast"]
        kind = method if isinstance(method, str) and not interaction else ""
        chosen = _USUAL.get(kind, "none") if adjust == "auto" else adjust
        if chosen == "tukey" and kind != "pairwise":
            raise InputError(
                'adjust="tukey" is for all pairwise contrasts. "dunnett" does the same for any '
                'other set, and "holm" is valid too.'
            )
        means = self._means
        first = imputations(means.fit, "linpred")[0]
        ordered = [v for f in fitted_factors(first) if f.ordered for v in f.variables]
        for (name, values), own in zip(compared.items(), methods, strict=True):
            if isinstance(own, str) and own == "polynomial":
                note = coefficients.about_trend(name, values, name in ordered)
                means = replace(means, notes=[*means.notes, note])
        return Contrasts(means, names, labels, matrix, chosen)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _controls(compared: dict[str, list[Any]], control: object) -> list[Any]:
    """Each variable's control; None for its first level."""
    if isinstance(control, Mapping) and set(control) <= set(compared):
        return [control.get(name) for name in compared]
    if control is not None and (len(compared) > 1 or isinstance(control, Mapping)):
        raise InputError(f"control must be a dict of levels, by the names {listing(compared)}.")
    return [control] * len(compared)


def _as_one(compared: dict[str, list[Any]], controls: list[Any]) -> tuple[list[Any], Any]:
    """The levels and the control, where several variables' combinations count as levels."""
    if len(compared) == 1:
        return next(iter(compared.values())), controls[0]
    pairs = zip(compared.values(), controls, strict=True)
    return list(product(*compared.values())), tuple(v[0] if c is None else c for v, c in pairs)


def _unknown(means: Means, estimates: Estimates, what: str) -> list[str]:
    """Warn of estimates that are NaN, and give the same as a note."""
    if not np.isnan(estimates.values).any():
        return []
    why = "some items lack those cutpoints."
    why = means.fit.why_not_estimable if means.fit.rank_deficient else why
    warn(message := f"Some {what} are not estimable, and are NaN: {why}", InferenceWarning)
    return [message]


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
    ) -> None:
        self._means, self._matrix, self.adjust = means, matrix, adjust
        alone = replace(means, groups={}, columns=None)
        levels = alone.index(list(means.compared), list(product(*means.compared.values())))
        self.coefficients = pd.DataFrame(matrix, alone.index(names, labels), levels, copy=True)
        self._index = means.index(names, labels)
        self._groups = np.eye(len(means.estimates.values) // matrix.shape[1])
        self._own = means.combined(kronecker(self._groups, matrix))
        self._notes = _unknown(means, self._own, "contrasts")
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
        own, size = self._own, len(self._matrix)
        value, se = own.values.ravel(), own.errors.ravel()
        ratios = value / np.where(se > 0, se, np.nan)
        half, pvalues = 0 * se, np.full(len(se), np.nan)
        places = np.arange(len(se)).reshape(len(self._groups), size, -1).swapaxes(1, 2)
        for members in places.reshape(-1, size):
            if (tested := se[members] > 0).any():
                at, count = members[tested], int(self._matrix[tested].any(axis=0).sum())
                loadings = own.loadings.reshape(len(se), -1)[at]
                family = Family(self.adjust, own.reference(at), loadings, count)
                half[at] = family.critical_values(alpha) * se[at]
                pvalues[at] = family.pvalues(ratios[at])
        columns = {"estimate": value, "se": se, "lower": value - half, "upper": value + half}
        table = pd.DataFrame(columns | {"statistic": ratios, "pvalue": pvalues}, self._index)
        return with_degrees(table, own)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The contrasts with notes on how they were made; also ``as_html()`` and ``as_latex()``."""
        table, count = self.summary_frame(alpha), len(self._matrix)
        table = table.rename(columns={"statistic": "t" if "df" in table else "z"})
        notes = [*self._means.notes, f"Intervals have level {100 * (1 - alpha):g}%."]
        if count > 1:
            each = " in each group" * (len(table) > count)
            how = _ADJUSTED.get(self.adjust, "P-values and intervals are not adjusted")
            notes.append(f"{how} for the {count:,} contrasts{each}.")
        return _report(table, f"Contrasts of {self._means.quantity}", notes + self._notes)

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The contrasts of a logit model as ``odds_ratio``, ``lower``, ``upper`` and ``pvalue``.

        The odds are those of the model's own ``odds_ratios()``: of a higher level in `clm`, but
        of a lower one in `catglm` and `stereotype`. The table's heading says which. An
        interaction contrast gives a ratio of odds ratios. `alpha` is as in `summary_frame`.
        """
        means = self._means
        if not means.linear:
            raise NotApplicableError('Odds ratios need the means of which="linpred".')
        if not isinstance(fit := means.linear[0].fit, HasOdds):
            raise NotApplicableError(
                'This model\'s predictors are not log odds. Compare the means of which="prob".'
            )
        fit.check_odds()
        if (np.abs(self._matrix.sum(axis=1)) > 1e-8 * np.abs(self._matrix).sum(axis=1)).any():
            raise InputError("A contrast is a log odds ratio only if its coefficients sum to zero.")
        table = self.summary_frame(alpha)
        ratios = odds_table(table["estimate"], table[["lower", "upper"]].to_numpy())
        ratios = ratios.assign(pvalue=table["pvalue"].to_numpy())
        return ratios.rename_axis(columns=f"Above 1: {means.meaning}" if means.meaning else None)

    def joint_test(self) -> TestTable:
        """In each group of ``by``, the Wald test that all the contrasts are zero.

        The columns are those of the fit's ``joint_tests()``.
        """
        means, rows = self._means, {}
        if means.which in ("prob", "cumprob"):
            raise NotApplicableError(
                "The levels' probabilities move together, which makes a joint test of them "
                'unstable. Test the contrasts of which="linpred" or which="mean".'
            )
        for unit, group in zip(self._groups, product(*means.groups.values()), strict=True):
            name = ", ".join(f"{k} = {shown(v)}" for k, v in zip(means.groups, group, strict=True))
            wanted = kronecker(unit, self._matrix)
            if means.linear:
                rows[name or "all"] = row_of(means.linear, means.estimates, wanted)
                continue
            slopes = means.estimates.parts[0][..., 1:]
            basis = independent(slopes, wanted, tolerance=1e-6)
            partly = bool(np.isnan(means.estimates.combined(wanted).values).any())
            rows[name or "all"] = row_of([], means.estimates, basis, partly)
        return joint_table(rows, "Joint tests of the contrasts", means.fit)

    def plot(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw the contrasts, with the adjusted intervals of `summary_frame`, in `ax` if given."""
        return plots.plot_contrasts(self._means, self.summary_frame(alpha), ax)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()
