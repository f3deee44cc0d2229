"""The results of a location-scale tree."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmodels.core.inference import wald_table
from ordmodels.errors import (
    ConvergenceWarning,
    InferenceWarning,
    InputError,
    SeparationWarning,
    listing,
)
from ordmodels.formula import quote
from ordmodels.postfit import FittedResults
from ordmodels.stored import Stored
from ordmodels.trees.nodes import Split, Tree
from ordmodels.trees.results import TreeResultsMixin
from ordmodels.trees.wording import Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ordmodels.trees.locscale.kernel.estimates import Estimates
    from ordmodels.trees.locscale.kernel.search import Search

_SYMBOLS = {"location": "β", "scale": "γ"}
_COMPONENTS = tuple(_SYMBOLS)
_CAUTION = (
    "Caution: the leaves were chosen on these same data. Their estimates are biased away from "
    "zero; standard errors, intervals, Wald tests, AIC and BIC ignore the selection and are too "
    "optimistic."
)


@dataclass
class Step(Stored):
    """The best split at one step, and its test."""

    component: int
    node: int
    split: Split
    statistic: float
    pvalue: float = np.nan
    level: float = np.nan
    permutations: int = 0
    accepted: bool = True


class LocationScaleTreeResults(TreeResultsMixin, FittedResults):
    """Two grown trees and their joint fit.

    In `predict` and `apply`, a missing value or a level that the fit has not seen follows the
    branch that had more training rows; on a tie, the left one.

    Attributes
    ----------
    params : Series
        The cutpoints, then ``location[node]`` and ``scale[node]`` for each leaf but one, which is
        fixed at zero. Their standard errors ignore that the leaves were chosen on the same data.
    permutations : int
        The most permutations in a test; 0 if the tests were skipped.
    """

    _title = "Location-Scale Tree Results"
    _routes_missing = True

    def __init__(
        self,
        model: Any,
        search: Search,
        estimates: Estimates,
        steps: list[Step],
        permutations: int,
        options: dict[str, Any],
        at_limit: bool,
    ) -> None:
        self._trees = dict(zip(_COMPONENTS, search.trees, strict=True))
        self._reference = dict(zip(_COMPONENTS, estimates.reference, strict=True))
        self._steps = steps
        self.permutations = permutations
        names = model._sample.response.cut_names
        names += [f"{part}[{node}]" for part in _COMPONENTS for node in self._free_leaves(part)]
        super().__init__(
            model,
            pd.Series(estimates.params, index=names),
            estimates.cov,
            llf=float(search.model.loglike),
            cov_type="observed",
            converged=estimates.stationary and not estimates.unbounded.any(),
            fit_options=options,
        )
        if estimates.unbounded.any():
            self._warn(
                f"The estimates of {listing(self.params.index[estimates.unbounded])} run to "
                "infinity or are not determined, as when a leaf's rows have one level, or only "
                "extreme ones. The splits and the fitted probabilities hold; those estimates "
                "do not. A larger min_leaf may avoid such leaves.",
                SeparationWarning,
            )
        elif not estimates.stationary:
            self._warn(
                "The final fit stopped short of a maximum. Try a larger min_leaf or another link.",
                ConvergenceWarning,
            )
        if at_limit:
            self._warn(
                f"Growth was cut off at the limit of {len(steps)} splits. Smooth effects in many "
                "rows are better fitted by clm with splines.",
                InferenceWarning,
            )

    # The trees

    @property
    def _words(self) -> Wording:
        return Wording(self.model._covariates.names, self.model._covariates.levels)

    def _named_trees(self) -> dict[str, Tree]:
        return self._trees

    def _covariate_rows(self, data: Any) -> tuple[np.ndarray, pd.Index]:
        frame, index, _ = self._new_rows(data)
        return self.model._covariates.build(frame), index

    def _free_leaves(self, component: str) -> list[int]:
        return [n for n in self._trees[component].leaves if n != self._reference[component]]

    def _term_columns(self) -> dict[str, Any]:
        first, columns = len(self.levels) - 1, {}
        for component in _COMPONENTS:
            if count := len(self._free_leaves(component)):
                columns[component] = list(range(first, first + count))
            first += count
        return columns

    def _by_node(self, component: str, params: np.ndarray) -> np.ndarray:
        """Each leaf's entry of `params`, at the leaf's number; zero for the reference."""
        values = np.zeros(max(self._trees[component].nodes) + 1)
        values[self._free_leaves(component)] = params[self._term_columns().get(component, [])]
        return values

    def _step_table(self, accepted: bool) -> pd.DataFrame:
        words, tested = self._words, ["statistic", "pvalue", "level", "permutations"]
        steps = {i: step for i, step in enumerate(self._steps, 1) if step.accepted == accepted}
        rows = [
            {**vars(s), **words.columns(s.node, s.split), "component": _COMPONENTS[s.component]}
            for s in steps.values()
        ]
        columns = ["component", "node", "variable", "threshold", *tested]
        return pd.DataFrame(rows, pd.Index(list(steps), dtype=int, name="step"), columns)

    @property
    def splits(self) -> pd.DataFrame:
        """The splits in the order made.

        The columns are ``component``, ``node``, ``variable``, ``threshold`` (or the levels that go
        left), the likelihood ratio ``statistic``, its ``pvalue``, the ``level`` that this had to
        meet, and the ``permutations`` that were run.
        """
        return self._step_table(True)

    @property
    def rejected_split(self) -> pd.DataFrame:
        """The split that failed its test, as in `splits`; no row if a limit ended the growth."""
        return self._step_table(False)

    @property
    def leaves(self) -> pd.DataFrame:
        """The leaves by (component, node): ``rule``, weighted ``count`` and ``estimate``."""
        rows, words = [], self._words
        for component, tree in self._trees.items():
            values = self._by_node(component, self.params.to_numpy())
            rows += [
                (component, n, words.rule(tree, n), tree.nodes[n].count, values[n])
                for n in tree.leaves
            ]
        table = pd.DataFrame(rows, columns=["component", "node", "rule", "count", "estimate"])
        if (table["count"] % 1 == 0).all():
            table["count"] = table["count"].astype("int64")
        return table.set_index(["component", "node"])

    @cached_property
    def final_model(self) -> Any:
        """The same model as a `clm` result, with the leaves as the factors that `apply` gives.

        Its standard errors and tests ignore that the leaves were chosen on the same data.
        """
        from ordmodels.glm import clm

        sample, frame, sides = self._sample, pd.DataFrame(self.apply()), {}
        for part in _COMPONENTS:
            free = self._free_leaves(part)
            frame[part] = pd.Categorical(frame[part], [self._reference[part], *free])
            sides[part] = part if free else None
        name = sample.response.name + "_" * (sample.response.name in _COMPONENTS)
        frame[name] = pd.Categorical.from_codes(sample.y, self.levels, ordered=True)
        fit = clm(
            f"{quote(name)} ~ {sides['location'] or 1}",
            frame,
            scale=sides["scale"] and "~ scale",
            link=self.model._link,
            levels=self.levels,
            weights=sample.weights if sample.weighted else None,
        )
        fit._sample.dropped = dict(sample.dropped)
        fit._sample.notes.append(_CAUTION)
        return fit

    def _leaf_label(self, component: str, joint: str, node: int) -> str:
        value = self._by_node(component, self.params.to_numpy())[node]
        shown = "0" if node == self._reference[component] else f"{value:z.3f}"
        count = self._trees[component].nodes[node].count
        return f"{_SYMBOLS[component]} = {shown}{joint}n = {count:,.10g}"

    def tree_text(self) -> str:
        """Both trees as text, with a line for each node."""
        return "\n\n".join(
            f"{part.capitalize()} tree\n"
            + self._words.text(tree, partial(self._leaf_label, part, ", "))
            for part, tree in self._trees.items()
        )

    def plot_tree(
        self, component: str | None = None, *, fig: Figure | None = None, ax: Axes | None = None
    ) -> Figure:
        """Draw both trees side by side, or one. Leaves are blue below zero and red above.

        Parameters
        ----------
        component : {"location", "scale"}, optional
            Draw only this tree.
        fig : Figure, optional
            An empty figure to draw in. By default one is made, as large as the trees need.
        ax : Axes, optional
            Axes to draw in.

        Returns
        -------
        Figure
        """
        from ordmodels.trees.locscale.plots import plot_trees

        if fig is not None and ax is not None:
            raise InputError("Pass fig= or ax=, not both.")
        return plot_trees(self, component, fig, ax)

    # Prediction

    def _effect(self, component: str, x: np.ndarray, params: np.ndarray) -> np.ndarray:
        return self._by_node(component, params)[self._trees[component].route(x)]

    def _linpred(self, frame: pd.DataFrame) -> pd.Series:
        x = self.model._covariates.build(frame)
        return pd.Series(self._effect("location", x, self.params.to_numpy()), name="linpred")

    def _prob(self, frame: pd.DataFrame, params: np.ndarray) -> np.ndarray:
        x, link = self.model._covariates.build(frame), self.model._link
        beta, gamma = (self._effect(part, x, params)[:, None] for part in _COMPONENTS)
        z = (params[: len(self.levels) - 1] - beta) / np.exp(gamma)
        from_below = np.diff(link.cdf(z), prepend=0.0, append=1.0)
        from_above = -np.diff(link.sf(z), prepend=1.0, append=0.0)
        # Each tail keeps its accuracy.
        return np.where(np.insert(z > 0, 0, False, axis=1), from_above, from_below) + 0.0

    # Summary

    def _facts(self) -> list[tuple[str, Any]]:
        facts: list[tuple[str, Any]] = [("Link", self.model._link.name)]
        facts += [(f"{p.capitalize()} leaves", len(t.leaves)) for p, t in self._trees.items()]
        if self.permutations:
            facts += [("Alpha", f"{self._fit_options['alpha']:g}")]
        return [*facts, ("Permutations", self.permutations or "no tests")]

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        tables, words = [], self._words
        if self._steps:
            rows = [
                {
                    "component": _COMPONENTS[step.component],
                    "node": step.node,
                    "split": words.question(
                        self._trees[_COMPONENTS[step.component]], step.node, step.split
                    ),
                    "LR": f"{step.statistic:.2f}",
                    "p-value": f"{step.pvalue:.3g}",
                    "level": f"{step.level:.3g}",
                    "made": "yes" if step.accepted else "no",
                }
                for step in self._steps
            ]
            table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="step"))
            tables.append(("Splits", table if self.permutations else table.iloc[:, :4]))
        return [*tables, ("Estimates", wald_table(self.params, self.bse, alpha))]

    def _ending(self) -> str:
        if self._steps and not self._steps[-1].accepted:
            return f"Growth ended at step {len(self._steps)}, whose split failed its test."
        if len(self._steps) == self._fit_options["max_splits"]:
            return "Growth ended at max_splits."
        return "Growth ended when no split within the limits could improve the fit."

    def _notes(self) -> list[str]:
        names = self.model._covariates.names
        offered = [", ".join(names[j] for j in own) or "none" for own in self.model._offered]
        return [
            f"Scale covariates: {'the same' if offered[0] == offered[1] else offered[1]}",
            f"Model: P({self._response.name} ≤ c) = F((cut[c] − β) / exp(γ)), with β from the "
            "location leaf and γ from the scale leaf. A positive β points to higher levels, and a "
            "positive γ to more spread.",
            f"\n{self.tree_text()}\n",
            self._ending(),
            "In prediction, a missing value or an unseen level follows the larger branch.",
            _CAUTION,
        ]
