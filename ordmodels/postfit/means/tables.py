"""Marginal means as the user gets them, and the choice of contrasts among them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.output.headed import headed
from ordmodels.core.output.summary import Summary
from ordmodels.errors import (
    InferenceWarning,
    InputError,
    check_choice,
    listing,
    warn,
)
from ordmodels.postfit.effects.estimates import imputations
from ordmodels.postfit.effects.variables import about_reference
from ordmodels.postfit.means import coefficients, plots
from ordmodels.postfit.means.adjust import Adjust
from ordmodels.postfit.means.cells import (
    Means,
    report,
    warn_of_unknown,
    with_degrees,
    without_absent,
)
from ordmodels.postfit.means.coefficients import Method, Own
from ordmodels.postfit.means.contrasts import Contrasts
from ordmodels.postfit.prediction.methods import Range

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_USUAL: dict[str, Adjust] = {"pairwise": "tukey", "control": "dunnett", "consecutive": "dunnett"}


class MarginalMeans:
    """What `marginal_means` returns. Print it, or use `summary_frame`, `plot` and `contrast`."""

    def __init__(self, means: Means) -> None:
        self._means = means
        self._own = means.combined(np.eye(len(means.estimates.values)))
        self._notes = warn_of_unknown(means, self._own, "means", ~means.exists)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``estimate``, ``se``, ``lower`` and ``upper``; and ``df`` where intervals use t.

        The index has the variables of ``by``, then those that are compared, and then the level or
        cutpoint where there are several. The intervals have level 1 − `alpha`, each on its own.
        Those of probabilities and expected levels are made on the logit scale.
        """
        means = self._means
        own = self._own
        index = means.index(list(means.compared), means.combinations)
        table = Range(*means.bounds, own.reference()).table(own.values, own.errors, alpha, index)
        table = with_degrees(table.rename(columns={"predicted": "estimate"}), own)
        return headed(table, means.heading)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The means with notes on how they were made; also ``as_html()`` and ``as_latex()``."""
        title = f"Marginal means of {self._means.quantity}"
        notes = [*self._means.notes, f"Intervals have level {100 * (1 - alpha):g}%.", *self._notes]
        table = without_absent(self.summary_frame(alpha), ~self._means.exists)
        return report(table, title, notes)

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
        methods: list[Any] = [method] * len(compared)
        if interaction and isinstance(method, list | tuple):
            methods = list(method)
        if control is not None and not any(_is_named(own, "control") for own in methods):
            raise InputError('control= is for method="control".')
        controls = _controls(compared, control)

        if interaction:
            names = list(compared)
            labels, matrix = _interaction_contrasts(compared, methods, controls)
        else:
            names = ["contrast"]
            levels, base = _as_one(compared, controls)
            texts, matrix = coefficients.among(levels, methods[0], base)
            labels = [(text,) for text in texts]
        kind = method if isinstance(method, str) and not interaction else ""
        adjustment = _adjustment(adjust, kind)
        notes = [*self._means.notes, *_trend_notes(self._means, methods)]
        notes += _warn_of_references(self._means, methods, controls)
        means = replace(self._means, notes=notes)
        return Contrasts(means, names, labels, matrix, adjustment, kind == "pairwise")

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _is_named(method: object, name: Method) -> bool:
    """Whether `method`, which may also be the user's coefficients, is the one of this name."""
    return isinstance(method, str) and method == name


def _interaction_contrasts(
    compared: dict[str, list[Any]], methods: list[Any], controls: list[Any]
) -> tuple[list[tuple[str, ...]], Array]:
    """The names and coefficients of contrasts of contrasts, with a method for each variable."""
    if len(compared) < 2 or len(methods) != len(compared):
        raise InputError(
            "Interaction contrasts need two or more variables, as in marginal_means(['a', "
            "'b']), and one method for all of them or a list with one for each."
        )
    tables = []
    for levels, method, control in zip(compared.values(), methods, controls, strict=True):
        tables.append(coefficients.among(levels, method, control))
    return coefficients.crossed(tables)


def _adjustment(adjust: Adjust | Literal["auto"], kind: str) -> Adjust:
    """The adjustment for contrasts of this `kind`, which is empty unless they have one name."""
    if adjust == "auto":
        return _USUAL.get(kind, "none")
    if adjust == "tukey" and kind != "pairwise":
        raise InputError(
            'adjust="tukey" is for all pairwise contrasts. "dunnett" does the same for any '
            'other set, and "holm" is valid too.'
        )
    return adjust


def _trend_notes(means: Means, methods: list[Any]) -> list[str]:
    """The order that each variable's polynomial contrasts follow."""
    first_fit = imputations(means.fit, "linpred")[0]
    ordered: set[str] = set()
    for factor in first_fit.factors():
        if factor.ordered:
            ordered.update(factor.variables)
    notes = []
    for (name, levels), method in zip(means.compared.items(), methods, strict=True):
        if _is_named(method, "polynomial"):
            notes.append(coefficients.about_trend(name, levels, name in ordered))
    return notes


def _warn_of_references(means: Means, methods: list[Any], controls: list[Any]) -> list[str]:
    """Warn where the default control is not the declared reference, and give the same as notes."""
    compared = means.compared
    messages = []
    for name, method, control in zip(compared, methods, controls, strict=True):
        if name not in means.passed_over or control is not None or not _is_named(method, "control"):
            continue
        declared = means.passed_over[name]
        wanted = declared if len(compared) == 1 else {name: declared}
        message = about_reference(name, compared[name][0], declared, f"control={wanted!r}")
        warn(message, InferenceWarning)
        messages.append(message)
    return messages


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
        [levels] = compared.values()
        return levels, controls[0]
    base = []
    for levels, control in zip(compared.values(), controls, strict=True):
        base.append(levels[0] if control is None else control)
    return list(product(*compared.values())), tuple(base)
