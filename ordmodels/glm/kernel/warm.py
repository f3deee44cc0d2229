"""A start near the maximum of a concave likelihood of many rows, for a share of Newton's cost.

The Hessian is the dear part of a step, and far from the maximum a rough one does as well. This
only chooses a start: Newton's method on all the rows still decides convergence and separation.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.numerics.newton import ascent_step, maximize
from ordmodels.errors import FitError
from ordmodels.glm.kernel.likelihood import GLMLikelihood
from ordmodels.glm.kernel.problem import Problem
from ordmodels.glm.kernel.starts import is_concave

#: The sample has the larger of these numbers of rows, and at most a fourth of all.
_SAMPLE_ROWS = 5000
_ROWS_PER_PARAMETER = 100
#: The least information per unit of weight, in any direction, at which the sample is trusted.
_FIRM = 1e-3
_MOST_STEPS = 12


def warm_start(
    surface: GLMLikelihood, problems: Sequence[Problem], maxiter: int
) -> tuple[Array, int]:
    """A point to start Newton's method from, and the steps on all rows that led to it."""
    start = surface.start()
    structure = problems[0].structure
    block = surface.blocks[0]
    stride = len(block.y) // max(_SAMPLE_ROWS, _ROWS_PER_PARAMETER * len(start))
    plain = len(problems) == 1 and not len(block.z) and not surface.gaps
    if stride < 4 or maxiter <= 2 * _MOST_STEPS or not plain:
        return start, 0
    if not is_concave(structure.ratio, structure.link):
        return start, 0
    sample = copy.copy(surface)
    sample.blocks = [block.thinned(stride)]
    try:
        rough = maximize(sample.evaluate, start, maxiter=8, tol=2e-3 * surface.total / stride)
    except FitError:
        return start, 0
    if not rough.converged or np.linalg.eigvalsh(-rough.hessian)[0] < _FIRM * surface.total:
        return start, 0
    with np.errstate(all="ignore"):
        return _refined(surface, start, rough.x, rough.hessian)


def _refined(
    surface: GLMLikelihood, start: Array, point: Array, hessian: Array
) -> tuple[Array, int]:
    """Quasi-Newton (BFGS) steps on all rows, for as long as each takes most of what is left."""
    value, gradient, _ = surface.evaluate(point, curvature=False)
    step = ascent_step(gradient, hessian)[0]
    if not gradient @ step < 0.05 * surface.total:  # the sample is unlike the other rows
        return start, 0
    for steps in range(_MOST_STEPS):
        new_value, new_gradient, _ = surface.evaluate(point + step, curvature=False)
        if not new_value >= value - 1e-13 * abs(value):
            return point, steps
        decrement = gradient @ step  # Newton's decrement: twice the gain that the step promises
        change = gradient - new_gradient
        if change @ step > 0:
            hessian = hessian + np.outer(gradient, gradient) / decrement
            hessian -= np.outer(change, change) / (change @ step)
        point = point + step
        value = new_value
        gradient = new_gradient
        step = ascent_step(gradient, hessian)[0]
        left = gradient @ step
        if not left < 0.25 * decrement:
            return point, steps + 1
        if left * left < 3e-12 * decrement:  # at this rate, the next step leaves nothing to gain
            return point + step, steps + 2
    return point, _MOST_STEPS
