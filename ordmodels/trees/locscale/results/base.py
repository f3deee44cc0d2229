"""The results of a location-scale tree."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from ordmodels.core.results import fitted
from ordmodels.errors import InputError
from ordmodels.formula import quote
from ordmodels.postfit import FittedResults
from ordmodels.trees.locscale.results.fitted import COMPONENTS, Component, LocationScaleFitted
from ordmodels.trees.shared.results import TreeResultsMixin

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CAUTION = (
    "Caution: the leaves were chosen on these same data. Their estimates are biased away from "
    "zero; standard errors, intervals, Wald tests, AIC and BIC ignore the selection and are too "
    "optimistic."
)


class LocationScaleTreeResults(TreeResultsMixin, FittedResults, tag="locscale.results"):
    """Two grown trees and their joint fit.

    In `predict` and `apply`, a missing value or a level that the fit has not seen follows the
    branch that had more training rows; on a tie, the left one.

    Attributes
    ----------
    params : Series
        The cutpoints, then ``location[node]`` and ``scale[node]`` for each leaf but one, which is
        fixed at zero. Their standard errors ignore that the leaves were chosen on the same data.
    """

    _fit: LocationScaleFitted

    @property
    def permutations(self) -> int:
        """The most permutations in a test; 0 if the tests were skipped."""
        return self._fit.permutations

    def _step_table(self, accepted: bool) -> pd.DataFrame:
        words = self._fit.spec.words
        tested = ["statistic", "pvalue", "level", "permutations"]
        steps = {i: step for i, step in enumerate(self._fit.steps, 1) if step.accepted == accepted}
        rows = [
            {**vars(s), **words.columns(s.node, s.split), "component": COMPONENTS[s.component]}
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
        rows = []
        words = self._fit.spec.words
        for component, tree in self._fit.trees.items():
            values = self._fit.by_node(component, self.params.to_numpy())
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

        sample = self._sample
        frame = pd.DataFrame(self.apply())
        sides = {}
        for part in COMPONENTS:
            free = self._fit.free_leaves(part)
            frame[part] = pd.Categorical(frame[part], [self._fit.reference[part], *free])
            sides[part] = part if free else None
        name = sample.response.name
        if name in COMPONENTS:
            name += "_"
        frame[name] = pd.Categorical.from_codes(sample.y, self.levels, ordered=True)
        fit = clm(
            f"{quote(name)} ~ {sides['location'] or 1}",
            frame,
            scale=sides["scale"] and "~ scale",
            link=self._fit.spec.link,
            levels=self.levels,
            weights=sample.weights if sample.weighted else None,
        )
        fitted(fit).sample.dropped = dict(sample.dropped)
        fitted(fit).sample.notes.append(_CAUTION)
        return fit

    def tree_text(self) -> str:
        """Both trees as text, with a line for each node.

        Examples
        --------
        >>> import ordmodels as om
        >>> data = om.datasets.simulate_locscale(1000, random_state=2)
        >>> fit = om.locscale_tree("y ~ x3", data, scale=None, max_splits=1, random_state=0)
        >>> print(fit.tree_text().partition("\\n\\n")[0])
        Location tree
        [1] all rows
        |   [2] x3 <= 0: β = 0.924, n = 514
        |   [3] x3 > 0: β = 0, n = 486
        """
        return "\n\n".join(
            f"{part.capitalize()} tree\n"
            + self._fit.spec.words.text(tree, partial(self._fit.leaf_label, part, ", "))
            for part, tree in self._fit.trees.items()
        )

    def plot_tree(
        self,
        component: Component | None = None,
        *,
        fig: Figure | None = None,
        ax: Axes | None = None,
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

        Examples
        --------
        >>> import ordmodels as om
        >>> data = om.datasets.simulate_locscale(1000, random_state=2)
        >>> fit = om.locscale_tree("y ~ x3 + x6", data, max_splits=2, random_state=0)
        >>> figure = fit.plot_tree()
        """
        from ordmodels.trees.locscale.results.plots import plot_trees

        if fig is not None and ax is not None:
            raise InputError("Pass fig= or ax=, not both.")
        return plot_trees(self._fit, component, fig, ax)

    # Summary

    def _facts(self) -> list[tuple[str, Any]]:
        facts = super()._facts()
        facts += [(f"{p.capitalize()} leaves", len(t.leaves)) for p, t in self._fit.trees.items()]
        if self.permutations:
            facts += [("Alpha", f"{self._fit.options['alpha']:g}")]
        return [*facts, ("Permutations", self.permutations or "no tests")]

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        fit = self._fit
        tables = []
        question = fit.spec.words.question
        trees = [fit.trees[part] for part in COMPONENTS]
        if fit.steps:
            rows = [
                {
                    "component": COMPONENTS[step.component],
                    "node": step.node,
                    "split": question(trees[step.component], step.node, step.split),
                    "LR": f"{step.statistic:.2f}",
                    "p-value": f"{step.pvalue:.3g}",
                    "level": f"{step.level:.3g}",
                    "made": "yes" if step.accepted else "no",
                }
                for step in self._fit.steps
            ]
            table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="step"))
            tables.append(("Splits", table if self.permutations else table.iloc[:, :4]))
        return [*tables, ("Estimates", super()._tables(alpha)[0][1])]

    def _ending(self) -> str:
        if self._fit.steps and not self._fit.steps[-1].accepted:
            return f"Growth ended at step {len(self._fit.steps)}, whose split failed its test."
        if len(self._fit.steps) == self._fit.options["max_splits"]:
            return "Growth ended at max_splits."
        return "Growth ended when no split within the limits could improve the fit."

    def _passed_over(self) -> list[str]:
        names = self._fit.spec.covariates.names
        found = ", ".join(
            f"{names[s.split.variable]} in {COMPONENTS[s.component]} node {s.node} "
            f"(p = {s.pvalue:.2g})"
            for s in self._fit.passed_over
        )
        note = f"Passed over, since a factor of many levels can fit best by chance: {found}."
        return [note] if found else []

    def _notes(self) -> list[str]:
        names = self._fit.spec.covariates.names
        offered = []
        for positions in self._fit.spec.offered:
            offered.append(", ".join(names[j] for j in positions) or "none")
        scale = self._fit.response.scale
        return [
            f"Scale covariates: {'the same' if offered[0] == offered[1] else offered[1]}",
            f"Model: P({scale.event('c', typeset=True)}) = F((cut[c] − β) / exp(γ)), with β from "
            "the location leaf and γ from the scale leaf. A positive β points to "
            f"{scale.higher()}, and a positive γ to more spread.",
            f"\n{self.tree_text()}\n",
            *self._passed_over(),
            self._ending(),
            "In prediction, a missing value or an unseen level follows the larger branch.",
            _CAUTION,
        ]
