"""The solutions for a falling sequence of penalties."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from ordmodels.aliases import Array
from ordmodels.elasticnet.kernel.loss import TrainingRows
from ordmodels.elasticnet.kernel.quadratic import lengths
from ordmodels.elasticnet.kernel.solver import Solver
from ordmodels.glm.kernel.starts import is_concave, outlying

#: Why a path ends where it does.
End: TypeAlias = Literal["complete", "saturated", "unsettled"]
#: How closely the optimality conditions hold along a path, and at the penalty that is chosen.
ALONG = 1e-6
CHOSEN = 1e-10
#: A path is saturated when less than this share of the loss with no slopes is left.
_SATURATED = 1e-3


@dataclass(eq=False)
class Path:
    """The penalties that were reached, with a point and its mean loss for each."""

    penalties: Array
    points: Array
    losses: Array
    end: End


def grid(rows: TrainingRows, l1_ratio: float, count: int, wide: bool) -> Array:
    """Penalties, evenly spaced in their logarithm, from the least that keeps every slope at zero.

    No ridge penalty does that, so it starts where an `l1_ratio` of 0.001 would.
    """
    demand = max(Solver(rows, l1_ratio).demand.max(), 1e-8)
    last = demand / max(l1_ratio, 0.05) * (1e-2 if wide else 1e-4)
    return np.geomspace(demand / max(l1_ratio, 1e-3), last, count)


def follow(
    rows: TrainingRows,
    l1_ratio: float,
    penalties: Array,
    to_the_end: bool = False,
    tol: float = ALONG,
) -> Path:
    """Solve for each penalty in turn. Without `to_the_end`, a saturated path stops."""
    if not l1_ratio and len(rows.z) > len(rows.y):
        return _in_row_space(rows, penalties, to_the_end, tol)
    points = []
    losses = []
    end: End = "complete"
    with np.errstate(all="ignore"):
        solver = Solver(rows, l1_ratio)
        trimmed = _without_outliers(rows, l1_ratio)
        floor = 0.0 if to_the_end else _SATURATED * solver.loss
        for penalty in penalties:
            tolerance = min(tol, max(1e-3 * penalty, CHOSEN))
            if solver.loss < floor:
                end = "saturated"
            elif not solver.solve(penalty, tolerance):
                end = "unsettled"
            if end != "complete":
                break
            if trimmed and trimmed.solve(penalty, ALONG):
                solver = _lower(solver, Solver(rows, l1_ratio, trimmed.point), penalty, tolerance)
            points.append(solver.point.copy())
            if rows.guard:
                loglike, _ = rows.likelihood(solver.eta, guarded=False)
                losses.append(-loglike)
            else:
                losses.append(solver.loss)
    table = np.reshape(points, (len(points), len(solver.point)))
    return Path(penalties[: len(points)], table, np.array(losses), end)


def _without_outliers(rows: TrainingRows, l1_ratio: float) -> Solver | None:
    """A solver for the other rows, where outlying ones could make a minimum of their own."""
    if is_concave(rows.structure.ratio, rows.structure.link):
        return None
    far = outlying(rows.z.T)
    if not far.any() or len(np.unique(rows.y[~far])) <= rows.cuts:
        return None
    return Solver(rows.weighted(np.where(far, 0.0, rows.weights)), l1_ratio)


def _lower(solved: Solver, rival: Solver, penalty: float, tol: float) -> Solver:
    """`rival` if it reaches a lower minimum from its start, and else `solved`."""

    def objective(solver: Solver) -> float:
        sizes = lengths(solver.point[solver.rows.cuts :], solver.edges)
        mix = solver.l1_ratio
        lasso = mix * solver.roots @ sizes
        ridge = (1 - mix) * sizes @ sizes / 2
        return solver.loss + penalty * (lasso + ridge)

    settled = np.isfinite(rival.loss) and rival.solve(penalty, tol)
    return rival if settled and objective(rival) < objective(solved) - ALONG else solved


def _in_row_space(rows: TrainingRows, penalties: Array, to_the_end: bool, tol: float) -> Path:
    """A ridge penalty ignores rotations, so as many columns as there are rows are enough."""
    q, r = np.linalg.qr(rows.z)
    path = follow(replace(rows, z=r, edges=np.arange(len(r) + 1)), 0.0, penalties, to_the_end, tol)
    count = len(path.points)
    cuts = rows.cuts
    slopes = path.points[:, cuts:].reshape(count * rows.slots, len(r)) @ q.T
    slopes = slopes.reshape(count, rows.slots * len(q))
    return replace(path, points=np.hstack([path.points[:, :cuts], slopes]))


def polished(rows: TrainingRows, l1_ratio: float, penalty: float, point: Array) -> Array:
    """A point of a path, solved as closely as rounding allows."""
    if not l1_ratio and len(rows.z) > len(rows.y):
        again = _in_row_space(rows, np.array([penalty]), True, CHOSEN).points
        return again[0] if len(again) else point
    with np.errstate(all="ignore"):
        solver = Solver(rows, l1_ratio, point)
        solver.solve(penalty, CHOSEN)
    return solver.point


def most_parallel(rows: TrainingRows, points: Array) -> Array:
    """Lasso solutions in which a column's shared slope is the median of its slopes.

    With an odd number of cutpoints, a whole range of shared slopes has the same penalty and the
    same predictions. This picks one, so that neither rounding nor the order of the columns does.
    """
    if not rows.semiparallel or not rows.cuts % 2:
        return points
    table = points[:, rows.cuts :].reshape(len(points), rows.slots, -1).copy()
    single = rows.edges[:-1][np.diff(rows.edges) == 1]
    middle = np.median(table[:, 1:, single], axis=1)
    table[:, 0, single] += middle
    table[:, 1:, single] -= middle[:, None]
    table[np.abs(table) < 1e-13] = 0.0
    return np.hstack([points[:, : rows.cuts], table.reshape(len(points), -1)])


def term_sizes(rows: TrainingRows, points: Array) -> Array:
    """Points by terms: the standard deviation of a term's part in eta, pooled over cutpoints."""
    table = rows.slopes(points)
    return np.sqrt(np.add.reduceat((table**2).mean(axis=0), rows.edges[:-1], axis=1))
