"""Each person's scores and the information, as `Covariance` takes them."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ordmodels.core.inference.covariance import Covariance, Scores
from ordmodels.errors import FitError
from ordmodels.gee.kernel.equations import contributions
from ordmodels.gee.kernel.layout import Problem
from ordmodels.gee.kernel.moments import Contribution, Detail
from ordmodels.gee.kernel.solver import Final, Solution, inverse


@dataclass
class Spread:
    """The stacked equations at one point, in the problem's working parameters."""

    #: The scoring step from that point.
    step: np.ndarray
    #: The covariance that was asked for, and the plain sandwich.
    chosen: np.ndarray
    robust: np.ndarray
    #: The equations' value.
    score: np.ndarray


def _adjusted(problem: Problem, params: np.ndarray, detail: Detail) -> Iterator[Contribution]:
    """`contributions`, in which a person's score includes their effect on estimated weights."""
    if problem.estimated is None:
        yield from contributions(problem, params, detail)
        return
    # The score is linear in the weights, so its derivative is the score at theirs.
    twin = copy.copy(problem)
    slopes = []
    for weight_slopes in problem.estimated.slopes.T:
        twin.within = weight_slopes
        slopes.append(sum(part.score for part in contributions(twin, params, Detail.SCORE)))
    for part in contributions(problem, params, detail):
        influence = problem.estimated.influence[problem.person[part.chunk.units]]
        part.person_scores += influence @ np.array(slopes)
        yield part


def spread_at(problem: Problem, params: np.ndarray, covariance: Covariance) -> Spread:
    """The covariance of the mean and association parameters, with each person as one unit."""
    n = len(params)
    score = np.zeros(n)
    information = np.zeros((n, n))

    def scores() -> Scores:
        for part in _adjusted(problem, params, Detail.SANDWICH):
            score[:] += part.score
            information[:] += part.information
            yield part.chunk.units, part.chunk.weights, part.person_scores

    meat = covariance.meat(scores(), n)
    bread = inverse(information)
    robust = covariance.enclose(bread, meat)
    robust = (robust + robust.T) / 2
    chosen = robust.copy()
    if covariance.reduces_bias:
        corrected = _corrected(problem, params, information, covariance.sampling)
        chosen = covariance.meat(corrected, n)
    elif covariance.is_naive:
        # GEE1 and ALR treat a person's pairs as independent, which is no model for alpha's errors.
        k = n if problem.method == "gee2" else problem.n_mean
        naive = bread[:k, :k]
        chosen[:k, :k] = (naive + naive.T) / 2
    return Spread(bread @ score, chosen, robust, score)


class Sandwich:
    """The covariance at a solution. In a large sample, the solver's last pass finds it too."""

    def __init__(self, problem: Problem, covariance: Covariance, tol: float) -> None:
        self._problem = problem
        self._covariance = covariance
        self._tol = tol
        self._last: tuple[np.ndarray, Spread] | None = None
        cheap = problem.estimated is None and not covariance.reduces_bias
        self.final: Final | None = self._score if cheap and problem.is_big else None

    def _score(self, params: np.ndarray) -> np.ndarray:
        self._last = params, spread_at(self._problem, params, self._covariance)
        return self._last[1].score

    def at(self, solution: Solution) -> Spread:
        """What the last pass found, if the estimates have all but stood still since."""
        if self._last is not None and solution.converged:
            params, spread = self._last
            if np.abs((solution.params - params) * self._problem.scale).max() < 30 * self._tol:
                return replace(spread, step=np.zeros(len(params)))
        return spread_at(self._problem, solution.params, self._covariance)


def _corrected(
    problem: Problem, params: np.ndarray, information: np.ndarray, sampling: bool
) -> Scores:
    """Each person's influence, with the residuals times Mancl and DeRouen's (I − H)⁻¹.

    That is the same as leaving the person's own information out of the bread, which needs a
    system only as large as the number of parameters.
    """
    scale = np.sqrt(np.maximum(information.diagonal(), 1e-200))
    usual = np.abs(inverse(information / scale / scale[:, None])).max()
    for part in _adjusted(problem, params, Detail.LEVERAGE):
        own = part.person_information * (part.chunk.weights[:, None, None] if sampling else 1.0)
        others = (information - own) / scale / scale[:, None] + 1e-13 * np.eye(len(scale))
        # The second right-hand side is a probe: it explodes if one person alone fixes a parameter.
        probe = np.broadcast_to(np.cos(np.arange(len(scale))), part.person_scores.shape)
        solved = np.linalg.solve(others, np.stack([part.person_scores / scale, probe], axis=-1))
        if not np.abs(solved[..., 1]).max() < 1e7 * usual:
            raise FitError(
                'cov_type="bias_reduced" is undefined here: one person alone determines a '
                'parameter. Remove terms that rest on one person, or use cov_type="robust".'
            )
        yield part.chunk.units, part.chunk.weights, solved[..., 0] / scale
