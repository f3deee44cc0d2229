"""Mean bias reduction: the adjusted scores of Firth (1993) and Kosmidis and Firth (2009).

Row i adds ``tr(V @ d²p[k]) / 2`` to its count at each level k, where V is the covariance of its
linear predictors and d²p[k] is the Hessian of that level's probability in them. The estimates are
those at which the score of the adjusted counts is zero. In general no function has that gradient,
so there is nothing to maximise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from ordmodels.aliases import Array
from ordmodels.errors import FitError
from ordmodels.glm.kernel.basis import invert_triangle
from ordmodels.glm.kernel.fitting import Fit
from ordmodels.glm.kernel.problem import Problem
from ordmodels.glm.kernel.ratios import Ratio

#: The squared length of the last step, in standard errors, at which the solver stops.
_TOLERANCE = 1e-19
#: The squared length that still counts as converged if rounding stops the solver sooner.
_ROUNDING = 1e-12
#: Steps shorter than `_NEAR` are extrapolated from the last `_MEMORY` steps.
_NEAR = 0.05
_MEMORY = 8
#: The most that a working coordinate moves in one step.
_REACH = 2.0
_CELLS = 2**19


def adjustment(kernel: Ratio, eta: Array, variance: Array) -> Array:
    """What each row adds to the score in its predictors. `variance` is cuts by cuts by rows."""
    total = np.zeros_like(eta)
    for level in range(len(eta) + 1):
        cuts = kernel.window(level, len(eta))
        terms = kernel.terms(eta[cuts], level - cuts.start)
        v = variance[cuts, cuts]
        slope = terms.gradient
        trace = np.einsum("cn,cdn,dn->n", slope, v, slope)
        trace += np.einsum("cn,ccn->n", terms.diagonal, v)
        if terms.left is not None and terms.right is not None:
            for d in range(1, len(slope)):
                trace += 2.0 * terms.right[d] * (terms.left[:d] * v[:d, d]).sum(axis=0)
        chance = np.exp(terms.loglike)
        total[cuts] += np.where(chance > 0, 0.5 * chance * trace * slope, 0.0)
    return total


def _along(problem: Problem, params: Array, root: Array) -> Array:
    """A problem's adjustment along the columns of `root`, the root of the estimates' covariance."""
    structure = problem.structure
    total = np.zeros(root.shape[1])
    column, loading = structure.loadings()
    tables = np.zeros((problem.x.shape[1] + 1, structure.n_cuts, len(total)))
    np.add.at(tables, column, loading.T[:, :, None] * root[:, None, :])
    weights = np.ones(len(problem.y)) if problem.weights is None else problem.weights
    used = np.flatnonzero(weights > 0)
    eta = problem.eta(params).T
    length = max(_CELLS // tables[0].size, 64)
    for at in range(0, len(used), length):
        rows = used[at : at + length]
        moves = np.tensordot(problem.x[rows], tables[1:], 1) + tables[0]
        variance = np.ascontiguousarray((moves @ moves.transpose(0, 2, 1)).transpose(1, 2, 0))
        pull = adjustment(structure.kernel, eta[:, rows], variance) * weights[rows]
        total += np.tensordot(pull.T, moves, 2)
    return total


@dataclass
class _State:
    """A working point, its adjusted score, and the step of Fisher's scoring from it."""

    point: Array
    score: Array
    step: Array

    @property
    def size(self) -> float:
        return float(self.score @ self.step)


class _Equations:
    """The adjusted score equations, and two kinds of step towards their root."""

    def __init__(
        self, plain: Fit, problems: Sequence[Problem], index: Sequence[np.ndarray]
    ) -> None:
        self.surface = plain.surface
        self.parts = list(zip(problems, index, strict=True))

    def at(self, point: Array) -> _State | None:
        """The state at a point; None where a probability or the information is not positive."""
        surface = self.surface
        if not all(gap.positive(point) for gap in surface.gaps):
            return None
        value, gradient, _ = surface.evaluate(point)
        factor, failed = lapack.dpotrf(-surface.unit * surface.expected(point))
        if failed or not np.isfinite(value):
            return None
        root = invert_triangle(factor)
        params, jacobian = surface.parameters(point)
        # The adjusted score, in coordinates where the expected information is the identity.
        score = surface.unit * gradient @ root
        score += sum(_along(part, params[at], jacobian[at] @ root) for part, at in self.parts)
        if not np.isfinite(score).all():
            return None
        return _State(point, score @ factor, root @ score)

    def scoring(self, state: _State) -> _State | None:
        """A step of Fisher's scoring, halved until it does not go far past the root on its line."""
        move = state.step * min(1.0, _REACH / np.abs(state.step).max())
        for _ in range(30):
            found = self.at(state.point + move)
            if found is not None and found.score @ move > -0.5 * (state.score @ move):
                return found
            move = 0.5 * move
        return None

    def extrapolated(self, past: list[_State]) -> _State | None:
        """Anderson acceleration of the last steps, if it comes closer than the last of them."""
        last = past[-1]
        if len(past) < 2 or last.size > _NEAR:
            return None
        point_changes = np.diff([state.point for state in past], axis=0).T
        step_changes = np.diff([state.step for state in past], axis=0).T
        mixture = np.linalg.lstsq(step_changes, last.step, rcond=1e-10)[0]
        move = last.step - (point_changes + step_changes) @ mixture
        # A move against the score would lead to a root that scoring itself runs away from.
        found = self.at(last.point + move) if last.score @ move > 0 else None
        return found if found is not None and found.size < last.size else None


def reduce_bias(
    plain: Fit, problems: Sequence[Problem], index: Sequence[np.ndarray], maxiter: int
) -> Fit:
    """The bias-reduced counterpart of `plain`, which ``fit_joint(problems, index)`` gave.

    The search starts from no effects, since the estimates of `plain` may be infinite.
    """
    equations = _Equations(plain, problems, index)
    surface = plain.surface
    iterations = 0
    with np.errstate(all="ignore"):
        state = equations.at(surface.start())
        if state is None:
            raise FitError("The information is singular at the start values.")
        past = [state]
        while state.size > _TOLERANCE and iterations < maxiter:
            found = equations.extrapolated(past) or equations.scoring(state)
            if found is None or _ROUNDING > found.size >= state.size:
                break
            state = found
            past = [*past[-_MEMORY:], found]
            iterations += 1
        value, _, hessian = surface.evaluate(state.point)
    # A root on the boundary is approached with steps that stay a good share of the closing gap.
    ahead = state.point + state.step * (1e3 if state.size < _ROUNDING else 3.0)
    if not all(gap.positive(ahead) for gap in surface.gaps):
        raise FitError(
            "The bias-reduced estimates would make two cutpoints meet or cross in some rows. Let "
            "fewer terms vary between cutpoints, merge sparse levels, or use the sequential or "
            "adjacent ratio, which have no such limit."
        )
    params, jacobian = surface.parameters(state.point)
    return replace(
        plain,
        point=state.point,
        hessian=hessian,
        step=state.step,
        flat=plain.flat[:, :0],
        params=params,
        jacobian=jacobian,
        llf=value * surface.unit,
        iterations=iterations,
        converged=state.size < _ROUNDING,
        active=plain.active[:0],
    )
