"""A proximal Newton method that follows the minimum as the penalty falls.

Only a working set of terms takes part in the steps. Its Hessian is kept from one penalty to the
next, and mended by BFGS updates, until progress slows. Gradients are always exact, and a solution
must meet the optimality conditions of every term, in the set or not.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.numerics.newton import line_search
from ordmodels.elasticnet.kernel.compiled import learn_curvature
from ordmodels.elasticnet.kernel.loss import TrainingRows, WorkingSet
from ordmodels.elasticnet.kernel.quadratic import Penalty, lengths

#: A term joins a new working set when its gradient has this share of the size that it needs.
_CLOSE = 0.7
#: The fewest newcomers that a working set has room for.
_ROOM = 30
#: A step's quadratic is solved until this share of the distance from optimality is left.
_FORCING = 0.03
_MOST_STEPS = 300
_MOST_HALVINGS = 40
_ROUNDING = 1e-14


@dataclass(eq=False)
class _Trial:
    """A point of the working set, its predictors, and the log-likelihood's gradient in those."""

    point: Array
    eta: Array
    pull: Array
    loss: float
    #: How far the loss and the penalty together lie below their present sum.
    gain: float


class Solver:
    """The minimum for the last penalty that `solve` was given; at first, that with no slopes."""

    def __init__(self, rows: TrainingRows, l1_ratio: float, start: Array | None = None) -> None:
        self.rows = rows
        self.l1_ratio = l1_ratio
        self.sizes = np.tile(np.diff(rows.edges), rows.slots)
        self.edges = np.append(0, np.cumsum(self.sizes))
        self.roots = np.sqrt(self.sizes)
        self.point = rows.null() if start is None else start.copy()
        self.eta = rows.eta(self.point[None])[:, 0]
        value, self.pull = rows.likelihood(self.eta)
        #: The mean negative log-likelihood at `point`.
        self.loss = -value
        #: The last two penalties that were solved, each with its point.
        self.past: list[tuple[float, Array]] = []
        self._measure()
        self._choose(np.inf)

    def _measure(self) -> None:
        self.slope = self.rows.slope(self.pull)
        #: For each group at zero, the lasso penalty below which it would leave.
        self.demand = lengths(self.slope[self.rows.cuts :], self.edges) / self.roots

    def _choose(self, lasso: float) -> None:
        """A new working set: the groups in use, and those closest to being needed."""
        cuts = self.rows.cuts
        self.inside = lengths(self.point[cuts:], self.edges) > 0
        near = np.flatnonzero(~self.inside & (self.demand >= _CLOSE * lasso))
        room = max(_ROOM, int(self.inside.sum()) // 2) if lasso else len(near)
        self.inside[near[np.argsort(-self.demand[near], kind="stable")[:room]]] = True
        self.set = WorkingSet(self.rows, np.flatnonzero(np.repeat(self.inside, self.sizes)))
        edges = np.append(np.arange(cuts + 1), cuts + np.cumsum(self.sizes[self.inside]))
        roots = np.append(np.zeros(cuts), self.roots[self.inside])
        self.unit = Penalty(edges, self.l1_ratio * roots, (1.0 - self.l1_ratio) * np.sign(roots))
        self.hessian: Array | None = None

    def solve(self, penalty: float, tol: float) -> bool:
        """Move to the minimum for this penalty; say whether its conditions hold to within `tol`."""
        lasso = penalty * self.l1_ratio
        settled = False
        guess = self._guess(penalty)
        while True:
            if (self.demand[~self.inside] > lasso + tol).any():
                self._choose(lasso)
            elif settled:
                self.past = [*self.past[-1:], (penalty, self.point.copy())]
                return True
            scaled = Penalty(self.unit.edges, penalty * self.unit.lasso, penalty * self.unit.ridge)
            settled = self._settle(scaled, tol, guess)
            guess = None
            if not self.inside.all():
                self._measure()
            if not settled:
                return False

    def _guess(self, penalty: float) -> Array | None:
        """The path's last stretch, drawn on in the penalty's logarithm but not through zero."""
        if len(self.past) < 2 or not penalty:
            return None
        (first, older), (second, newer) = self.past
        guess = newer + (newer - older) * min(np.log(penalty / second) / np.log(second / first), 2)
        return np.where(guess * newer > 0, guess, 0.0)

    def _settle(self, penalty: Penalty, tol: float, guess: Array | None) -> bool:
        """Minimise over the working set."""
        at = self.set.at
        point = self.point[at]
        slope = self.slope[at]
        cost, miss = penalty.standing(point, slope)
        if guess is not None:
            trial = self._try(penalty, guess[at], cost)
            if trial.gain >= 0:
                point = self._accept(trial)
                slope = self.set.slope(self.pull)
                cost, miss = penalty.standing(point, slope)
        for _ in range(_MOST_STEPS):
            if miss <= tol:
                break
            fresh = self.hessian is None
            if self.hessian is None:
                self.hessian = self.set.hessian(self.eta)
            target = penalty.minimum(self.hessian, slope, point, max(0.1 * tol, _FORCING * miss))
            found = self._search(penalty, point, slope, target, cost)
            if found is None:
                self.hessian = None
                if fresh:
                    break
                continue
            steeper = self.set.slope(self.pull)
            before = miss
            learn_curvature(self.hessian, found - point, steeper - slope)
            point = found
            slope = steeper
            cost, miss = penalty.standing(point, slope)
            if miss > max(0.3 * before, tol) and not fresh:
                self.hessian = None
        self.point[at] = point
        self.slope[at] = slope
        return miss <= tol

    def _search(
        self, penalty: Penalty, point: Array, slope: Array, target: Array, cost: float
    ) -> Array | None:
        """Go towards `target` as far as a line search accepts. `cost` is the present penalty."""
        step = target - point
        promised = cost - penalty.standing(target, slope)[0] - float(slope @ step)
        if not np.isfinite(promised):
            return None

        def attempt(length: float) -> tuple[float, _Trial]:
            trial = self._try(penalty, target if length == 1.0 else point + length * step, cost)
            return trial.gain, trial

        found = line_search(attempt, -_ROUNDING, promised, tries=_MOST_HALVINGS)
        return None if found is None else self._accept(found[1])

    def _try(self, penalty: Penalty, point: Array, cost: float) -> _Trial:
        """Evaluate another point of the working set. `cost` is the present penalty."""
        eta = self.set.eta(point)
        value, pull = self.rows.likelihood(eta)
        gain = (self.loss + value) + (cost - penalty.standing(point, point)[0])
        return _Trial(point, eta, pull, -value, gain)

    def _accept(self, trial: _Trial) -> Array:
        """Take up a trial's predictors and loss. Gives its point."""
        self.eta = trial.eta
        self.pull = trial.pull
        self.loss = trial.loss
        return trial.point
