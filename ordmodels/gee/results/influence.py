"""One scoring step from a GEE's estimates, with some people left out."""

from __future__ import annotations

import numpy as np

from ordmodels.aliases import Array
from ordmodels.gee.kernel.equations import contributions
from ordmodels.gee.kernel.layout import Problem
from ordmodels.gee.kernel.moments import Detail
from ordmodels.postfit.checks.influence import leave_out


def steps_without(problem: Problem, estimates: Array, codes: np.ndarray, shares: Array) -> Array:
    """`Fitted.one_step`, as in Preisser and Qaqish (1996). `estimates` includes alpha."""
    # Only in GEE2 does the association enter the mean's equations at first order.
    n = len(estimates) if problem.method == "gee2" else problem.n_mean
    scores = np.zeros((len(shares), n))
    own = np.zeros((len(shares), n, n))
    point = problem.working(estimates)
    for part in contributions(problem, point, Detail.LEVERAGE):
        at = codes[part.chunk.units]
        weights = part.chunk.weights
        np.add.at(scores, at, part.person_scores[:, :n] * weights[:, None])
        np.add.at(own, at, part.person_information[:, :n, :n] * weights[:, None, None])
    own = (own + own.swapaxes(1, 2)) / 2
    steps = leave_out(own.sum(axis=0), own * shares[:, None, None], scores * shares[:, None])
    return steps @ problem.basis[: problem.n_mean, :n].T
