"""The stereotype likelihood: multinomial logit with slopes phi[level] * delta."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.numerics.newton import Evaluation
from ordmodels.errors import FitError
from ordmodels.glm.kernel import chain
from ordmodels.glm.kernel.basis import independent, invert_triangle
from ordmodels.glm.kernel.fitting import MAXITER, Fit, fit_problem, fit_surface
from ordmodels.glm.kernel.likelihood import WorkingSurface
from ordmodels.glm.kernel.problem import Problem, Structure


def score_map(groups: np.ndarray) -> Array:
    """Which score each level but the last has, given a group number for each level.

    The last level's group has score 0 and no column. The others' columns are in order of first
    appearance; the first of them is the one whose score is fixed at 1.
    """
    kinds = [g for g in dict.fromkeys(groups.tolist()) if g != groups[-1]]
    return 1.0 * (groups[:-1, None] == np.array(kinds, dtype=int))


class Scored(WorkingSurface):
    """Parameters: the intercepts, delta, then the scores that are neither 0 nor 1.

    While solving, the scores are ``anchor + turns @ t``, with `turns` orthogonal to the start.
    So the path does not break where the first level's score, the user's unit, passes zero.
    """

    def __init__(self, problem: Problem, scores: Array) -> None:
        super().__init__([problem])
        block = self.blocks[0]
        self.block = block
        self.map = scores
        self.cuts = len(scores)
        self.width = len(block.common)
        self.n_additive = self.cuts + self.width
        if not self.width:
            raise FitError("The scores need a covariate that varies.")
        keep, q, r = independent(block.embedding)
        self._back = np.zeros((block.embedding.shape[1], len(keep)))
        self._back[keep] = invert_triangle(r) @ q.T
        self.guesses, self.strength = self._discriminant_directions()
        self.aim(0)

    def _discriminant_directions(self) -> tuple[list[tuple[Array, Array]], Array]:
        """Up to three starts, each a direction of slopes with its scores; and the singular values.

        The multinomial fit is close to the levels' mean covariates, less the last level's.
        """
        block = self.block
        n_scores = self.map.shape[1]
        # Levels by groups of tied levels, with the last level's group at the end.
        member = np.vstack([self.map, np.zeros(n_scores)])
        member = np.column_stack([member, 1.0 - member.sum(axis=1)])
        sums = np.array(
            [np.bincount(block.y, column * block.weights, len(member)) for column in block.common]
        )
        sizes = np.maximum(block.counts @ member, 1e-300)
        means = sums @ member / sizes
        axes, strength, _ = np.linalg.svd(means * np.sqrt(sizes), full_matrices=False)
        contrasts = means[:, :-1] - means[:, -1:]
        guesses = [(axis, axis @ contrasts) for axis in axes.T[: min(n_scores, 3)]]
        return guesses, strength

    def aim(self, guess: int) -> None:
        """Centre the working coordinates on one of the start directions."""
        self._axis, phi = self.guesses[guess]
        self._length = float(np.linalg.norm(phi))
        self.anchor = phi / self._length if self._length > 1e-12 else np.eye(len(phi))[0]
        self.turns = np.linalg.svd(self.anchor[None])[2][1:].T

    def start(self) -> Array:
        delta = self._axis * self._length
        return np.concatenate([self.block.start()[: self.cuts], delta, np.zeros(len(self.turns.T))])

    def _split(self, point: Array) -> tuple[Array, Array, Array]:
        """The intercepts, the slopes and the scores at a point."""
        alpha = point[: self.cuts]
        delta = point[self.cuts : self.n_additive]
        phi = self.anchor + self.turns @ point[self.n_additive :]
        return alpha, delta, phi

    def _local(self, point: Array, rows: slice) -> tuple[Array, Array, list[chain.Common]]:
        """The predictors, and the columns that give their derivatives."""
        alpha, delta, phi = self._split(point)
        x = self.block.common[:, rows]
        loading = (self.map @ phi)[:, None]
        index = delta @ x
        own = np.vstack([np.ones(len(index)), index])
        return alpha[:, None] + loading * index, own, [(x, loading)]

    def _basis(self) -> Array:
        """From the point to the order of `chain`: each cutpoint's intercept and score, delta."""
        cuts = self.cuts
        end = self.n_additive
        basis = np.zeros((cuts + end, end + len(self.turns.T)))
        basis[: 2 * cuts : 2, :cuts] = np.eye(cuts)
        basis[1 : 2 * cuts : 2, end:] = self.map @ self.turns
        basis[2 * cuts :, cuts:end] = np.eye(self.width)
        return basis

    def evaluate(self, point: Array, observed: bool = True) -> Evaluation:
        block = self.block
        basis = self._basis()
        first_slope = 2 * self.cuts
        value = 0.0
        gradient = np.zeros(len(basis))
        hessian = np.zeros((len(basis), len(basis)))
        for rows, _, y in block.chunks():
            eta, own, commons = self._local(point, rows)
            terms = block.kernel.terms(eta, y)
            weights = block.weights[rows]
            value += float(terms.loglike @ weights)
            gradient += chain.gradient(terms, own, commons, weights)
            hessian += chain.hessian(terms, own, commons, weights)
            if observed:
                # A score multiplies the slopes, so the predictors have mixed second derivatives.
                mixed = (terms.gradient * weights) @ block.common[:, rows].T
                hessian[1:first_slope:2, first_slope:] += mixed
                hessian[first_slope:, 1:first_slope:2] += mixed.T
        return value, gradient @ basis, basis.T @ hessian @ basis

    def expected(self, point: Array) -> Array:
        return self.evaluate(point, observed=False)[2]

    def scores(self, point: Array) -> Iterator[tuple[np.ndarray, Array, Array]]:
        block = self.block
        basis = self._basis()
        for rows, _, y in block.chunks():
            eta, own, commons = self._local(point, rows)
            scores = chain.row_scores(block.kernel.terms(eta, y), own, commons)
            yield block.rows[rows], block.weights[rows], scores.T @ basis

    def margins(self, point: Array, directions: Array) -> Iterator[Array]:
        moves = (self._basis() @ directions).T
        for rows, _, y in self.block.chunks():
            _, own, commons = self._local(point, rows)
            changes = (chain.change(own, commons, move) for move in moves)
            yield np.column_stack([self.block.kernel.margins(c, y).ravel() for c in changes])

    def parameters(self, point: Array) -> tuple[Array, Array]:
        alpha, delta, phi = self._split(point)
        cuts = self.cuts
        end = self.n_additive
        turns = self.turns
        if abs(phi[0]) < 1e-12:
            raise FitError(
                "The first and last levels have the same score, so the scores have no unit. "
                "Tie those two levels, or put another level first."
            )
        # From the working slopes to the user's, and to the shift that centring gave the intercepts.
        slopes = self._back[cuts:, cuts:]
        shift = self._back[0, cuts:]
        size = len(self._back)
        loading = self.map @ phi
        intercepts = alpha + loading * (shift @ delta)
        free_scores = phi[1:] / phi[0]
        params = np.concatenate([intercepts, phi[0] * slopes @ delta, free_scores])
        jacobian = np.zeros((len(params), len(point)))
        jacobian[:cuts] = np.hstack(
            [np.eye(cuts), np.outer(loading, shift), (shift @ delta) * self.map @ turns]
        )
        jacobian[cuts:size, cuts:] = np.hstack(
            [phi[0] * slopes, np.outer(slopes @ delta, turns[0])]
        )
        jacobian[size:, end:] = (turns[1:] - np.outer(free_scores, turns[0])) / phi[0]
        return params, jacobian


def fit_stereotype(
    y: np.ndarray,
    x: Array,
    groups: np.ndarray,
    weights: Array | None = None,
    maxiter: int = MAXITER,
) -> Fit:
    """Fit a stereotype model. Levels with the same number in `groups` share a score.

    The likelihood may have several maxima, so the solver starts from the first discriminant
    direction, and from the next two if they are at least half as strong. The best end is kept.
    """
    structure = Structure.plain(len(groups), x.shape[1], "reference")
    problem = Problem(structure, y, x, weights)
    if not x.shape[1]:  # no covariates, and so no scores
        return fit_problem(problem, maxiter)
    scores = score_map(np.asarray(groups))
    surface = Scored(problem, scores)
    best = _best_of_starts(surface, maxiter)
    if best.converged and not best.separated:
        return best
    # The way to infinity magnifies rounding. Merged and sorted rows always round alike.
    rows, kind = np.unique(np.column_stack([y, x]), axis=0, return_inverse=True)
    totals = np.bincount(kind.ravel(), weights, len(rows)).astype(float)
    rows = rows[totals > 0]
    totals = totals[totals > 0]
    merged = Problem(structure, rows[:, 0].astype(np.intp), rows[:, 1:], totals)
    best = _best_of_starts(Scored(merged, scores), maxiter)
    used = cast(Scored, best.surface)
    surface.anchor = used.anchor
    surface.turns = used.turns
    return replace(best, surface=surface, hessian=best.hessian * (used.unit / surface.unit))


def _best_of_starts(first: Scored, maxiter: int) -> Fit:
    """The highest of the maxima reached from the strong discriminant directions."""
    best = fit_surface(first, first.start(), maxiter)
    for guess in range(1, len(first.guesses)):
        if first.strength[guess] < 0.5 * first.strength[0]:
            break
        surface = copy.copy(first)
        surface.aim(guess)
        other = fit_surface(surface, surface.start(), maxiter)
        if other.llf > best.llf + 1e-6:
            best = other
    return best
