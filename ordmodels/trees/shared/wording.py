"""A tree in its user's words: rules, table rows, text, and boxes to draw."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ordmodels.core.output.wrapping import fit_labels
from ordmodels.trees.shared.nodes import ROOT, Split, Tree

if TYPE_CHECKING:
    from ordmodels.core.output.tree_drawing import Box

_LABEL_WIDTH = 22
_LABEL_LINES = 6


def _number(value: float) -> str:
    return f"{value:.15g}" if abs(value) >= 1e6 else f"{value:.7g}"


def threshold_text(threshold: object) -> str:
    """What `Wording.threshold` gives, as a table's cell."""
    if isinstance(threshold, tuple):
        return ", ".join(map(str, threshold))
    return f"{threshold:.7g}" if isinstance(threshold, float) else str(threshold)


@dataclass
class Wording:
    """Words for splits on covariates with these names and levels (None for a number)."""

    names: Sequence[str]
    levels: Sequence[Sequence[Any] | None]

    def threshold(self, split: Split) -> Any:
        """The number, the highest ordered level that goes left, or the tuple of left levels."""
        levels = self.levels[split.variable]
        if levels is None:
            return split.threshold
        if split.threshold is not None:
            return levels[int(split.threshold)]
        return tuple(levels[code] for code in sorted(split.left_levels))

    def columns(self, number: int, split: Split) -> dict[str, Any]:
        """The entries that every table of splits has."""
        name = self.names[split.variable]
        return {"node": number, "variable": name, "threshold": self.threshold(split)}

    def _bound(self, split: Split) -> str:
        value = self.threshold(split)
        return _number(value) if self.levels[split.variable] is None else str(value)

    def _condition(self, steps: list[tuple[Split, bool]], name: str) -> str:
        """What successive splits on one covariate say together."""
        first = steps[0][0]
        if first.threshold is None:
            sides = [set(s.left_levels if left else s.right_levels) for s, left in steps]
            levels = self.levels[first.variable]
            assert levels is not None
            kept = [str(levels[code]) for code in sorted(set.intersection(*sides))]
            return f"{name} = {kept[0]}" if len(kept) == 1 else f"{name} in {{{', '.join(kept)}}}"
        # A later split on the same side is always the tighter one.
        bounds = {left: self._bound(split) for split, left in steps}
        if len(bounds) == 2:
            return f"{bounds[False]} < {name} <= {bounds[True]}"
        return f"{name} <= {bounds[True]}" if True in bounds else f"{name} > {bounds[False]}"

    def _last_step(self, path: list[tuple[Split, bool]], name: str) -> str:
        """A path's last condition, less the nominal levels that went another way above it."""
        split = path[-1][0]
        same = [step for step in path if step[0].variable == split.variable]
        return self._condition(same if split.threshold is None else same[-1:], name)

    def question(self, tree: Tree, number: int, split: Split) -> str:
        """What sends a node's rows left, such as "age <= 40"."""
        return self._last_step([*tree.path(number), (split, True)], self.names[split.variable])

    def rule(self, tree: Tree, number: int, missing: Sequence[int] = ()) -> str:
        """A node's rule, such as "25 < age <= 40 and sex = f".

        For the covariates in `missing`, it also says if missing values come this way.
        """
        by_variable: dict[int, list[tuple[Split, bool]]] = {}
        for step in tree.path(number):
            by_variable.setdefault(step[0].variable, []).append(step)
        parts = []
        for variable, steps in by_variable.items():
            text = self._condition(steps, self.names[variable])
            takes = variable in missing and all(s.missing_left == left for s, left in steps)
            parts.append(f"({text} or missing)" if takes else text)
        return " and ".join(parts) or "all rows"

    def _branch(self, tree: Tree, number: int, missing: Sequence[int], named: bool) -> str:
        path = tree.path(number)
        split, left = path[-1]
        text = self._last_step(path, self.names[split.variable] if named else "")
        takes = split.variable in missing and split.missing_left == left
        return text + (" or missing" if takes else "")

    def text(self, tree: Tree, leaf: Callable[[int], str], missing: Sequence[int] = ()) -> str:
        """The tree with a line for each node; ``leaf(number)`` ends a leaf's line."""
        lines = []
        for number in tree.walk():
            node = tree.nodes[number]
            words = "all rows" if number == ROOT else self._branch(tree, number, missing, True)
            ending = "" if node.children else f": {leaf(number)}"
            lines.append(f"{'|   ' * node.depth}[{number}] {words}{ending}")
        return "\n".join(lines)

    def boxes(self, tree: Tree, leaf: Callable[[int], str], missing: Sequence[int] = ()) -> Box:
        """The tree as boxes to draw, keyed by node number."""
        from ordmodels.core.output.tree_drawing import Box

        numbers = list(tree.walk())[::-1]
        edges = []
        for number in numbers:
            edge = "" if number == ROOT else self._branch(tree, number, missing, False)
            edge = edge.removeprefix(" = ").removeprefix(" in ").strip()
            edges.append("≤" + edge[2:] if edge.startswith("<= ") else edge)
        names = fit_labels(self.names, _LABEL_WIDTH, _LABEL_LINES)
        edges = fit_labels(edges, _LABEL_WIDTH, _LABEL_LINES)
        made: dict[int, Box] = {}
        for number, edge in zip(numbers, edges, strict=True):
            node = tree.nodes[number]
            label = names[node.split.variable] if node.split else leaf(number)
            made[number] = Box(label, [made[c] for c in node.children], edge, number)
        return made[ROOT]
