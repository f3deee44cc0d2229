"""The drawing of a location-scale tree."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ordmodels.core.inference.methods import standard_errors
from ordmodels.core.output.tree_drawing import Box, draw_side_by_side
from ordmodels.errors import check_choice
from ordmodels.trees.locscale.results.fitted import COMPONENTS, Component, LocationScaleFitted


def _boxes(fit: LocationScaleFitted, component: Component) -> Box:
    def leaf(node: int) -> str:
        return f"node {node}\n" + fit.leaf_label(component, "\n", node)

    tree = fit.trees[component]
    root = fit.spec.words.boxes(tree, leaf)
    values = fit.by_node(component, fit.params.to_numpy())
    # An infinite estimate takes the deepest colour, and does not set the scale.
    finite = np.isfinite(fit.by_node(component, standard_errors(fit.covariance.required())))
    shades = np.clip(values / (np.abs(values[finite]).max() or 1.0), -1, 1)
    leaves = [box for box, _ in root.walk() if not box.children]
    for box, node in zip(leaves, tree.leaves, strict=True):
        box.color = colormaps["RdBu_r"](0.5 + 0.22 * shades[node])
    return root


def plot_trees(
    fit: LocationScaleFitted, component: Component | None, fig: Figure | None, ax: Axes | None
) -> Figure:
    """Draw one tree or both, and return the figure."""
    parts = COMPONENTS if component is None else [check_choice("component", component, COMPONENTS)]
    titles = {
        "location": f"Location (β > 0: {fit.response.scale.higher()})",
        "scale": "Scale (γ > 0: more spread)",
    }
    return draw_side_by_side({titles[part]: _boxes(fit, part) for part in parts}, fig, ax)
