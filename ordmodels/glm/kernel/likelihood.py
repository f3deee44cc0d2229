"""The likelihood that the solver sees, in working coordinates of comparable scale."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.numerics.newton import Evaluation
from ordmodels.errors import FitError
from ordmodels.glm.kernel.basis import independent, invert_triangle
from ordmodels.glm.kernel.block import Block, check_size
from ordmodels.glm.kernel.boundary import Gaps
from ordmodels.glm.kernel.problem import Problem
from ordmodels.glm.kernel.ratios import Cumulative


class WorkingSurface:
    """A log-likelihood as a function of a working point, and the way back to the parameters.

    A unit step in any direction moves the linear predictors by about one. Weights are divided
    by `unit`, so that tolerances mean the same whatever their scale.
    """

    #: Whether the user's parameters are linear in the point.
    linear = False
    #: How many of the point's coordinates add to the predictors. The later ones multiply them.
    n_additive: int

    def __init__(self, problems: Sequence[Problem]) -> None:
        weights = problems[0].weights
        if any(not len(p.y) or (p.weights is not None and not p.weights.any()) for p in problems):
            raise FitError("There are no rows with a positive weight to fit.")
        even = any(p.weights is None for p in problems) or np.all(weights == 1.0)
        self.unit = 1.0 if even or weights is None else float(np.median(weights[weights > 0]))
        self.blocks = [Block(problem, self.unit) for problem in problems]
        self.total = float(sum(block.counts.sum() for block in self.blocks))
        self.n_rows = max(len(p.y) if p.rows is None else int(p.rows.max()) + 1 for p in problems)
        #: The distances between cutpoints that must stay positive.
        self.gaps: list[Gaps] = []

    def start(self) -> Array:
        """A point at which every probability is positive."""
        raise NotImplementedError

    def evaluate(self, point: Array) -> Evaluation:
        """The log-likelihood, its gradient and its Hessian."""
        raise NotImplementedError

    def parameters(self, point: Array) -> tuple[Array, Array]:
        """The user's parameters, and their Jacobian in the point."""
        raise NotImplementedError

    def coefficients(self, point: Array) -> list[tuple[Array, Array]]:
        """Each block's coefficients, and their Jacobian in the point."""
        raise NotImplementedError

    def _located(self, point: Array) -> Iterator[tuple[Block, Array, Array]]:
        for block, found in zip(self.blocks, self.coefficients(point), strict=True):
            yield block, *found

    def expected(self, point: Array) -> Array:
        """The expected Hessian."""
        pieces = [basis.T @ block.expected(at) @ basis for block, at, basis in self._located(point)]
        return np.sum(pieces, axis=0)

    def scores(self, point: Array) -> Iterator[tuple[np.ndarray, Array, Array]]:
        """In pieces: positions in the sample, their weights, and their unweighted gradients."""
        for block, at, basis in self._located(point):
            for rows, scores in block.scores(at, basis):
                yield block.rows[rows], block.weights[rows], scores

    def margins(self, point: Array, directions: Array) -> Iterator[Array]:
        """In pieces: how each direction (a column) favours the observed levels."""
        for block, at, basis in self._located(point):
            yield from block.margins(at, basis @ directions)


class GLMLikelihood(WorkingSurface):
    """The summed log-likelihood of problems that may share parameters.

    ``index[k][j]`` is the position, among all parameters, of parameter j of problem k. A
    parameter whose column is a combination of earlier ones is held at zero.
    """

    def __init__(self, problems: Sequence[Problem], index: Sequence[np.ndarray]) -> None:
        if len(problems) > 1 and any(problem.z is not None for problem in problems):
            raise FitError("Models with scale terms cannot be fitted jointly.")
        super().__init__(problems)
        first = self.blocks[0]
        n_linear = max(int(np.max(at)) for at in index) + 1 - len(first.scale_map)
        edges = np.cumsum([0, *(block.n_linear for block in self.blocks)])
        check_size(n_linear)
        embedding = np.zeros((n_linear, edges[-1]))
        for k, (block, at) in enumerate(zip(self.blocks, index, strict=True)):
            own = at[: block.embedding.shape[1]]
            np.add.at(embedding[:, edges[k] : edges[k + 1]], own, block.embedding.T)
        keep, self._q, r = independent(embedding.T)
        self._map = np.zeros((n_linear, len(keep)))
        self._map[keep] = invert_triangle(r)
        scales = len(first.z)
        self.linear = not first.shift.any()
        self.n_additive = len(keep)
        self._bases = [
            _diagonal(self._q[edges[k] : edges[k + 1]], np.eye(scales)) for k in range(len(index))
        ]
        self.gaps = [
            Gaps(block.own, basis[: block.n_own])
            for block, basis in zip(self.blocks, self._bases, strict=True)
            if isinstance(block.kernel, Cumulative)
            and block.cuts > 1
            and (len(block.own) > 1 or not block.counts.all())
        ]

    def start(self) -> Array:
        linear = np.concatenate([block.start() for block in self.blocks]) @ self._q
        return np.concatenate([linear, np.zeros(len(self.blocks[0].z))])

    def coefficients(self, point: Array) -> list[tuple[Array, Array]]:
        return [(basis @ point, basis) for basis in self._bases]

    def evaluate(self, point: Array, curvature: bool = True) -> Evaluation:
        value = 0.0
        gradient = np.zeros(len(point))
        hessian = np.zeros((len(point), len(point)))
        for block, basis in zip(self.blocks, self._bases, strict=True):
            block_value, block_gradient, block_hessian = block.evaluate(basis @ point, curvature)
            value += block_value
            gradient += block_gradient @ basis
            hessian += basis.T @ block_hessian @ basis
        return value, gradient, hessian

    def parameters(self, point: Array) -> tuple[Array, Array]:
        block = self.blocks[0]
        n_linear, split = self._map.shape
        if not len(block.scale_map):
            return self._map @ point, self._map
        shift = float(block.shift @ point[split:])
        factor = np.exp(np.clip(shift, -_MAX_SHIFT, _MAX_SHIFT))
        jacobian = _diagonal(factor * self._map, block.scale_map)
        params = jacobian @ point
        jacobian[:n_linear, split:] = np.outer(params[:n_linear], block.shift)
        return params, jacobian

    def overflows(self, point: Array) -> bool:
        """Whether the scale terms lie so far from zero that the parameters cannot be held."""
        return abs(float(self.blocks[0].shift @ point[self._map.shape[1] :])) > _MAX_SHIFT


# The variance of a parameter with this log factor is still a float.
_MAX_SHIFT = 300.0


def _diagonal(first: Array, second: Array) -> Array:
    """The block diagonal matrix of two blocks."""
    out = np.zeros((len(first) + len(second), first.shape[1] + second.shape[1]))
    out[: len(first), : first.shape[1]] = first
    out[len(first) :, first.shape[1] :] = second
    return out
