"""The two trees as they grow: the best next split, and the refit after it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ordmodels.core.links import Link
from ordmodels.errors import InputError
from ordmodels.trees.locscale.kernel.cells import LOCATION, SCALE, Cells, Leaf
from ordmodels.trees.locscale.kernel.links import for_kernel
from ordmodels.trees.shared.candidates import bin_codes, order_levels
from ordmodels.trees.shared.nodes import ROOT, Split, Tree

#: The most entries, bins × cells × levels, in the table of one covariate in one leaf.
MAX_TABLE = 20_000_000
#: With up to this many parameters, fits are so cheap that the search makes them all.
_SCREEN_ABOVE = 20


class Binned:
    """A covariate cut at its thresholds, which are fixed once, on all rows.

    A factor needs no `cuts`: it is cut at each level.
    """

    def __init__(
        self, x: np.ndarray, kind: str, y: np.ndarray, w: np.ndarray, cuts: np.ndarray | None
    ) -> None:
        self.order: list[int] | None = None
        if kind == "nominal":
            codes = x.astype(np.intp)
            sums = np.zeros((codes.max() + 1, y.max() + 1))
            np.add.at(sums, (codes, y), w)
            order = order_levels(sums, sums.sum(axis=1))
            #: A nominal covariate's counts on all rows, by (level, level of the response).
            self.profiles = sums
            rank = np.zeros(len(sums))
            rank[order] = np.arange(len(order))
            x = rank[codes]
            self.order = order.tolist()
        self.cuts = np.unique(x)[:-1] if cuts is None else cuts
        self.codes = bin_codes(x, self.cuts)

    def split(self, variable: int, cut: int, missing_left: bool) -> Split:
        """The split that sends the bins up to `cut` left."""
        if self.order is None:
            return Split(variable, float(self.cuts[cut]), missing_left=missing_left)
        left = self.order[: cut + 1]
        right = self.order[cut + 1 :]
        return Split(variable, None, tuple(sorted(left)), tuple(sorted(right)), missing_left)


def offered_gaps(sizes: np.ndarray, min_leaf: float) -> np.ndarray:
    """Which gaps between bins of these sizes (the last axis) leave enough rows on both sides."""
    left = np.cumsum(sizes, axis=-1)
    return np.minimum(left, left[..., -1:] - left)[..., :-1] >= min_leaf


@dataclass
class Reordering:
    """Orders a nominal covariate's levels again, on all rows, once a leaf's rows are permuted."""

    #: The level in each bin of the leaf's table.
    levels: np.ndarray
    #: The counts outside the leaf, by (level, level of the response).
    outside: np.ndarray
    min_leaf: float

    def apply(self, tables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A stack of tables with the bins of each in its own order, and the splits each offers."""
        count, bins = tables.shape[:2]
        sums = np.tile(self.outside, (count, 1, 1))
        sums[:, self.levels] += tables.reshape(count, bins, -1, sums.shape[2]).sum(axis=2)
        bin_of = np.full(len(self.outside), -1)
        bin_of[self.levels] = np.arange(bins)
        order = bin_of[order_levels(sums, sums[0].sum(axis=1))]
        tables = tables[np.arange(count)[:, None], order[order >= 0].reshape(count, bins)]
        return tables, offered_gaps(tables.sum(axis=2), self.min_leaf)


@dataclass
class Scan:
    """One covariate in one leaf: its counts by (bin, class), for the bins that hold rows."""

    component: int
    node: int
    variable: int
    leaf: Leaf
    bins: np.ndarray
    table: np.ndarray
    offered: np.ndarray


@dataclass
class Candidate:
    """The split of a scan after the bin at `position`, and its likelihood ratio."""

    scan: Scan
    position: int
    ratio: float


class Search:
    """Both trees and their joint fit, for rows with level codes `y` and positive weights `w`.

    ``variables[component]`` lists the covariates that may split that component. At a split the
    heavier child keeps its parent's parameter, so the one fixed at zero stays with a large leaf.
    """

    def __init__(
        self,
        covariates: Sequence[Binned],
        variables: Sequence[Sequence[int]],
        y: np.ndarray,
        w: np.ndarray,
        link: Link,
        min_leaf: float,
        max_depth: float,
    ) -> None:
        self.covariates = covariates
        self.variables = variables
        self._y = y
        self._w = w
        self._link = for_kernel(link)
        cutpoints = link.ppf(np.cumsum(np.bincount(y, w))[:-1] / w.sum())
        self._n_levels = len(cutpoints) + 1
        self._min_leaf = min_leaf
        self._max_depth = max_depth
        self.trees = (Tree(w.sum()), Tree(w.sum()))
        #: For each component, each leaf's place in the parameter vector.
        self.slots = ({ROOT: -1}, {ROOT: -1})
        self._rows = ({ROOT: np.arange(len(y))}, {ROOT: np.arange(len(y))})
        #: The (component, leaf, covariate) that are no longer searched.
        self.set_aside: set[tuple[int, int, int]] = set()
        self._refit(cutpoints.astype(float))

    def _refit(self, start: np.ndarray) -> None:
        """Count the rows by cell and level, and fit all parameters from `start`."""
        # A row's pair of slots is coded as one number, with a digit in this base for each.
        base = len(start) + 1
        pair = np.zeros(len(self._y), dtype=np.intp)
        for component, factor in ((LOCATION, base), (SCALE, 1)):
            for node, rows in self._rows[component].items():
                pair[rows] += factor * (self.slots[component][node] + 1)
        used = np.bincount(pair) > 0
        self._cell = (np.cumsum(used) - 1)[pair]
        slots = np.column_stack(np.divmod(np.flatnonzero(used), base)) - 1
        size = len(slots) * self._n_levels
        counts = np.bincount(self._cell * self._n_levels + self._y, self._w, size)
        self.model = Cells(counts.reshape(len(slots), -1), slots, start, self._link)
        self.model.fit()

    def reordering(self, scan: Scan) -> Reordering | None:
        """How a scan's bins would be ordered after a permutation; None if that cannot matter."""
        covariate = self.covariates[scan.variable]
        if covariate.order is None or len(scan.bins) < 3:
            return None
        levels = np.array(covariate.order)[scan.bins]
        outside = covariate.profiles.copy()
        outside[levels] -= scan.table.reshape(len(levels), -1, self._n_levels).sum(axis=1)
        return Reordering(levels, outside, self._min_leaf)

    def scans(self) -> Iterator[Scan]:
        """Every component, leaf and covariate that offers a split, in the order that wins ties."""
        for component, tree in enumerate(self.trees):
            for node, rows in self._rows[component].items():
                if tree.nodes[node].depth >= self._max_depth:
                    continue
                leaf = Leaf(self.model, component, self.slots[component][node])
                classes = np.searchsorted(leaf.cells, self._cell[rows]) * self._n_levels
                classes += self._y[rows]
                w = self._w[rows]
                width = leaf.n_classes
                for variable in self.variables[component]:
                    if (component, node, variable) in self.set_aside:
                        continue
                    codes = self.covariates[variable].codes[rows]
                    used = np.bincount(codes) > 0
                    bins = np.flatnonzero(used)
                    if len(bins) * width > MAX_TABLE:
                        raise InputError(
                            f"A covariate with {len(bins):,} values needs a table of "
                            f"{len(bins) * width:,} counts, and the limit is {MAX_TABLE:,}. "
                            'Round it, or use thresholds="quantiles".'
                        )
                    places = (width * (np.cumsum(used) - 1))[codes] + classes
                    table = np.bincount(places, w, len(bins) * width).reshape(-1, width)
                    offered = offered_gaps(table.sum(axis=1), self._min_leaf)
                    if offered.any():
                        yield Scan(component, node, variable, leaf, bins, table, offered)

    def best(self, screened: bool, report: Callable[[int], object]) -> Candidate | None:
        """The split with the largest likelihood ratio, or None if none improves the fit.

        `report` is told how many candidates each scan has dealt with.
        """
        screened = screened and len(self.model.params) > _SCREEN_ABOVE
        best = None
        tolerance = self.model.tolerance
        for scan in self.scans():
            to_beat = best.ratio if best and screened else 0
            ratios = scan.leaf.ratios(scan.table, scan.offered, to_beat)
            report(int(scan.offered.sum()))
            position = int(np.argmax(ratios >= ratios.max() - tolerance))
            if ratios[position] > (best.ratio if best else 0.0) + tolerance:
                best = Candidate(scan, position, float(ratios[position]))
        return best

    def n_available(self, component: int = LOCATION, node: int = ROOT) -> int:
        """The covariates that can split a leaf's rows, summed over both components."""
        rows = self._rows[component][node]
        w = self._w[rows]
        count = 0
        for variable, covariate in enumerate(self.covariates):
            sizes = np.bincount(covariate.codes[rows], w)
            if offered_gaps(sizes[sizes > 0], self._min_leaf).any():
                count += sum(variable in own for own in self.variables)
        return count

    def split(self, candidate: Candidate) -> tuple[Split, tuple[float, float]]:
        """A candidate as a split, and its children's weights. Missing values join the heavier."""
        scan = candidate.scan
        end = candidate.position + 1
        left = float(scan.table[:end].sum())
        right = float(scan.table[end:].sum())
        covariate = self.covariates[scan.variable]
        split = covariate.split(scan.variable, scan.bins[end - 1], missing_left=left >= right)
        return split, (left, right)

    def accept(self, candidate: Candidate) -> None:
        """Make a split and refit all parameters."""
        scan = candidate.scan
        params = self.model.params
        split, counts = self.split(candidate)
        left, right = self.trees[scan.component].divide(scan.node, split, counts)
        slots = self.slots[scan.component]
        members = self._rows[scan.component]
        slot = slots.pop(scan.node)
        rows = members.pop(scan.node)
        goes_left = self.covariates[scan.variable].codes[rows] <= scan.bins[candidate.position]
        members[left] = rows[goes_left]
        members[right] = rows[~goes_left]
        if counts[0] <= counts[1]:
            light = left
            heavy = right
        else:
            light = right
            heavy = left
        slots[light] = len(params)
        slots[heavy] = slot
        self._refit(np.append(params, params[slot] if slot >= 0 else 0.0))
        self._anchor()

    def _anchor(self) -> None:
        """Fix the median row's scale at zero, if the leaf that is fixed has drifted far from it.

        Where the fixed leaf's scale runs to infinity, every other parameter has to move instead,
        along a curve that Newton's method follows slowly.
        """
        slots = self.slots[SCALE]
        params = np.append(self.model.params, 0.0)
        nodes = sorted(slots, key=lambda node: params[slots[node]])
        sizes = np.cumsum([self.trees[SCALE].nodes[node].count for node in nodes])
        median = nodes[np.searchsorted(sizes, sizes[-1] / 2)]
        shift = params[slots[median]]
        places = list(slots.values())
        if abs(shift) > 3:
            start = params / np.exp(shift)
            start[places] = params[places] - shift
            fixed = min(slots, key=slots.__getitem__)
            slots[fixed] = slots[median]
            slots[median] = -1
            start[slots[fixed]] = -shift
            self._refit(start[:-1])
