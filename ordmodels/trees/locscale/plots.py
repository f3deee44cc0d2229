"""The drawing of a location-scale tree."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps

from ordmodels.core.drawing import Box, draw_side_by_side
from ordmodels.errors import check_choice

if TYPE_CHECKING:
    from ordmodels.trees.locscale.results import LocationScaleTreeResults

_TITLES = {"location": "Location (β > 0: higher levels)", "scale": "Scale (γ > 0: more spread)"}


def _boxes(fit: LocationScaleTreeResults, component: str) -> Box:
    def leaf(node: int) -> str:
        return f"node {node}\n" + fit._leaf_label(component, "\n", node)

    tree = fit._trees[component]
    root = fit._words.boxes(tree, leaf)
    values = fit._by_node(component, fit.params.to_numpy())
    # An infinite estimate takes the deepest colour, and does not set the scale.
    finite = np.isfinite(fit._by_node(component, fit.bse.to_numpy()))
    shades = np.clip(values / (np.abs(values[finite]).max() or 1.0), -1, 1)
    leaves = [box for box, _ in root.walk() if not box.children]
    for box, node in zip(leaves, tree.leaves, strict=True):
        box.color = colormaps["RdBu_r"](0.5 + 0.22 * shades[node])
    return root


def plot_trees(fit: LocationScaleTreeResults, component: str | None, fig: Any, ax: Any) -> Any:
    """Draw one tree or both, and return the figure."""
    parts = list(_TITLES) if component is None else [check_choice("component", component, _TITLES)]
    return draw_side_by_side({_TITLES[part]: _boxes(fit, part) for part in parts}, fig, ax)
