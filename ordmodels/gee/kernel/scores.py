"""The estimates' covariance: model-based, the sandwich, and Mancl and DeRouen's correction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ordmodels.errors import FitError
from ordmodels.gee.kernel.equations import Detail, contributions
from ordmodels.gee.kernel.layout import Problem
from ordmodels.gee.kernel.solver import inverse


@dataclass
class Sandwich:
    """The equations at one point. Everything is in the parameters of the model as given."""

    #: The scoring step from that point.
    step: np.ndarray
    naive: np.ndarray
    robust: np.ndarray
    #: The information, in the centred parameters.
    information: np.ndarray


def _meat(scores: np.ndarray, weights: np.ndarray, sampling: bool) -> np.ndarray:
    """A frequency weight stands for so many people; a sampling weight scales one person."""
    return scores.T @ (scores * (weights**2 if sampling else weights)[:, None])


def sandwich(problem: Problem, params: np.ndarray, sampling: bool) -> Sandwich:
    """The naive and robust covariance of the stacked mean and association equations."""
    n = len(params)
    score, information, meat = np.zeros(n), np.zeros((n, n)), np.zeros((n, n))
    for part in contributions(problem, params, Detail.SANDWICH):
        score += part.score
        information += part.information
        meat += _meat(part.person_scores, part.weights, sampling)
    back = problem.uncentre[:n, :n]
    bread = back @ inverse(information)
    robust = bread @ meat @ bread.T
    return Sandwich(bread @ score, bread @ back.T, (robust + robust.T) / 2, information)


def bias_reduced(
    problem: Problem, params: np.ndarray, information: np.ndarray, sampling: bool
) -> np.ndarray:
    """The sandwich with each person's residuals multiplied by (I − H)⁻¹.

    That is the same as leaving the person's own information out of the bread, which needs a
    system only as large as the number of parameters.
    """
    scale = np.sqrt(np.maximum(information.diagonal(), 1e-200))
    total = np.zeros_like(information)
    for part in contributions(problem, params, Detail.LEVERAGE):
        own = part.person_information * (part.weights[:, None, None] if sampling else 1.0)
        others = (information - own) / scale / scale[:, None] + 1e-13 * np.eye(len(scale))
        # The second right-hand side is a probe: it explodes if one person alone fixes a parameter.
        probe = np.broadcast_to(np.cos(np.arange(len(scale))), part.person_scores.shape)
        solved = np.linalg.solve(others, np.stack([part.person_scores / scale, probe], axis=-1))
        usual = np.abs(inverse(information / scale / scale[:, None])).max()
        if not np.abs(solved[..., 1]).max() < 1e7 * usual:
            raise FitError(
                'cov_type="bias_reduced" is undefined here: one person alone determines a '
                'parameter. Remove terms that rest on one person, or use cov_type="robust".'
            )
        total += _meat(solved[..., 0] / scale, part.weights, sampling)
    return problem.uncentre @ total @ problem.uncentre.T
