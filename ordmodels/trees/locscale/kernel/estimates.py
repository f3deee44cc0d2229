"""The grown model's parameters against one reference leaf in each tree, with their covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ordmodels.trees.locscale.kernel.cells import LOCATION, SCALE, Cells
from ordmodels.trees.locscale.kernel.search import Search
from ordmodels.trees.locscale.results.fitted import COMPONENTS

#: The likelihood is flat in a direction with less information than this.
_FLAT = 1e-4


@dataclass
class Estimates:
    """Cutpoints, then the location leaves and the scale leaves, left to right, less `reference`."""

    reference: list[int]
    leaf_names: list[str]
    params: np.ndarray
    cov: np.ndarray
    #: Which parameters run to infinity or are not determined. Their covariances are NaN.
    unbounded: np.ndarray
    #: Whether the score vanishes in the other directions.
    stationary: bool


def _against(search: Search, reference: list[int]) -> Estimates:
    """The estimates when the `reference` leaves have location 0 and scale 1."""
    model = search.model
    old = np.append(model.params, 0.0)  # Slot -1 reads the zero.
    origin = old[search.slots[LOCATION][reference[LOCATION]]]
    log_unit = old[search.slots[SCALE][reference[SCALE]]]
    values = list((old[: model.counts.shape[1] - 1] - origin) / np.exp(log_unit))
    slots = np.full_like(model.slots, -1)
    names = []
    for component, tree in enumerate(search.trees):
        for node in tree.leaves:
            if node != reference[component]:
                slot = search.slots[component][node]
                slots[model.slots[:, component] == slot, component] = len(values)
                beta = (old[slot] - origin) / np.exp(log_unit)
                gamma = old[slot] - log_unit
                values.append(beta if component == LOCATION else gamma)
                names.append(f"{COMPONENTS[component]}[{node}]")
    params = np.array(values)
    score, info = Cells(model.counts, slots, params, model.link).derivatives()
    eigenvalues, eigenvectors = np.linalg.eigh(info)
    flat = eigenvalues < max(_FLAT, 1e-13 * eigenvalues[-1])
    cov = eigenvectors[:, ~flat] / eigenvalues[~flat] @ eigenvectors[:, ~flat].T
    stationary = bool(score @ cov @ score < 1e-4)
    unbounded = (eigenvectors[:, flat] ** 2).sum(axis=1) > 1e-4
    cov[unbounded] = cov[:, unbounded] = np.nan
    return Estimates(reference, names, params, cov, unbounded, stationary)


def estimates(search: Search) -> Estimates:
    """Estimates against each tree's newest leaf, unless others leave fewer of them infinite."""
    best = _against(search, [max(tree.leaves) for tree in search.trees])
    for component in (SCALE, LOCATION):
        for node in sorted(search.trees[component].leaves, reverse=True)[1:]:
            if best.unbounded.any():
                reference = list(best.reference)
                reference[component] = node
                best = min(best, _against(search, reference), key=lambda e: e.unbounded.sum())
    return best
