"""Fitting on arrays. Nothing here warns: a `Fit` carries its own diagnosis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.inference.covariance import Covariance, Scores
from ordmodels.core.inference.root import Root
from ordmodels.errors import FitError
from ordmodels.glm.kernel import separation
from ordmodels.glm.kernel.boundary import maximize_inside
from ordmodels.glm.kernel.likelihood import GLMLikelihood, WorkingSurface
from ordmodels.glm.kernel.problem import Problem
from ordmodels.glm.kernel.starts import further_starts
from ordmodels.glm.kernel.warm import warm_start

MAXITER = 200
#: The working standard error that stands for infinity; a finite one lets contrasts cancel it.
_LOOSE = 1e4


@dataclass(eq=False)
class Fit:
    """A maximised likelihood. It holds a copy of the design: keep its numbers, not the object."""

    surface: WorkingSurface
    point: Array
    hessian: Array
    #: The solver's last Newton step.
    step: Array
    #: Directions (columns) along which the likelihood has levelled off.
    flat: Array
    params: Array
    jacobian: Array
    llf: float
    iterations: int
    #: Whether no gain is left. A separated fit that has reached its limit counts as converged.
    converged: bool
    #: The gradients (rows) of the gaps between cutpoints that end at zero.
    active: Array

    @property
    def boundary(self) -> bool:
        """Whether a cumulative fit ends with a probability of zero for some row and level."""
        return bool(len(self.active))

    @property
    def separated(self) -> bool:
        """Whether some estimates run to infinity, or are otherwise left open by the data."""
        return bool(self.flat.shape[1])

    @property
    def aliased(self) -> np.ndarray:
        """For each parameter, whether it is held at zero because earlier ones span its column."""
        return ~separation.involved(self.jacobian)

    @cached_property
    def unbounded(self) -> np.ndarray:
        """For each parameter, whether its estimate and standard error are meaningless."""
        return separation.involved(separation.loadings(self.jacobian, self.flat))

    @cached_property
    def _margins(self) -> Array:
        with np.errstate(all="ignore"):
            return separation.moved(self.surface.margins(self.point, self.flat), len(self.flat.T))

    @property
    def redundant(self) -> int:
        """How many of the flat directions change no prediction at all: a lack of identification."""
        if not self.separated or not len(self._margins):
            return len(self.flat.T)
        return separation.complement(self._margins).shape[1]

    @property
    def diverges(self) -> bool:
        """Whether some flat direction leads to infinity, and is not merely `redundant`."""
        return self.redundant < len(self.flat.T)

    def responsible(self, terms: Mapping[str, Sequence[int]]) -> list[str]:
        """A smallest set of terms that makes the fit diverge. `terms` gives their positions."""
        rows = self._margins
        moves = separation.loadings(self.jacobian, self.flat)
        # A score or a scale multiplies the runaway slopes. So rounding decides whether it looks
        # flat, and moving it would move every term. Hold them all, if the same rows separate.
        n = self.surface.n_additive
        if n < len(self.point):
            held = np.vstack([self.active, np.eye(len(self.point))[n:]])
            steady = separation.weak_directions(self.hessian, self.surface.total, held)[1]
            with np.errstate(all="ignore"):
                pieces = self.surface.margins(self.point, np.hstack([steady, self.flat]))
                own = separation.moved(pieces, len(steady.T))
            if separation.separable(own):
                rows = own
                moves = separation.loadings(self.jacobian[:, :n], steady[:n])
        blamed = separation.responsible(rows, moves, terms)
        return [term for term in terms if term in blamed]

    def covariance(self, covariance: Covariance) -> Covariance:
        """`covariance` with its root: huge for the `unbounded`, and zero for the `aliased`."""
        surface = self.surface
        with np.errstate(all="ignore"):
            hessian = surface.expected(self.point) if covariance.uses_expected else self.hessian
            firm = separation.complement(self.flat.T) if self.separated else np.eye(len(hessian))
            values, vectors = np.linalg.eigh(-firm.T @ hessian @ firm)
            known = values > separation.FLAT * surface.total
            vectors = firm @ vectors
            loose = np.hstack([self.flat, vectors[:, ~known]])
            inner = (vectors[:, known] / values[known]) @ vectors[:, known].T / surface.unit
            if covariance.is_sandwich:
                inner = covariance.sandwich(inner, self._pieces(covariance))
        moves = self.jacobian @ loose * max(_LOOSE, 100.0 * np.linalg.norm(self.point @ loose))
        moves[~separation.loadings(self.jacobian, loose).any(axis=1)] = 0.0
        return covariance.with_root(Root.of(inner, self.jacobian).plus(moves))

    def _pieces(self, covariance: Covariance) -> Scores:
        """The working scores, with the rows' own weights."""
        surface = self.surface
        pieces = ((rows, w * surface.unit, piece) for rows, w, piece in surface.scores(self.point))
        if len(surface.blocks) == 1 or covariance.clusters is not None:
            return pieces
        # A row may appear in several blocks, and its scores must then be added first.
        weights = np.zeros(surface.n_rows)
        scores = np.zeros((surface.n_rows, len(self.point)))
        for rows, weight, piece in pieces:
            weights[rows] = weight
            scores[rows] += piece
        return [(slice(None), weights, scores)]


def fit_surface(surface: WorkingSurface, start: Array, maxiter: int = MAXITER) -> Fit:
    """Maximise a surface from a working point, and diagnose the end."""
    solution, active = maximize_inside(
        surface.evaluate, surface.gaps, start, surface.total, maxiter
    )
    point = solution.x
    value = solution.value
    gradient = solution.gradient
    hessian = solution.hessian
    if solution.converged and not len(active):
        # One more step takes a regular maximum to rounding error, which the diagnosis relies on.
        trial = point + solution.step
        slight = np.abs(solution.step).max() < 1e-8
        with np.errstate(all="ignore"):
            polished = (value, 0.0 * gradient, hessian) if slight else surface.evaluate(trial)
        inside = all(gap.positive(trial) for gap in surface.gaps)
        if inside and polished[0] >= value - 1e-12 * abs(value) and np.isfinite(polished[2]).all():
            point = trial
            value, gradient, hessian = polished
    flat = separation.flat_directions(gradient, hessian, surface.total, active)
    if flat.shape[1]:
        point, value = _approach_limit(surface, point, value, flat)
    params, jacobian = surface.parameters(point)
    return Fit(
        surface,
        point,
        hessian,
        solution.step,
        flat,
        params,
        jacobian,
        value * surface.unit,
        solution.iterations,
        solution.converged,
        active,
    )


def _approach_limit(
    surface: WorkingSurface, point: Array, value: float, flat: Array
) -> tuple[Array, float]:
    """Go on outwards: under a heavy-tailed link the Hessian fades long before the gain does."""
    for _ in range(8):
        trial = point + 3.0 * flat @ (point @ flat)
        with np.errstate(all="ignore"):
            reached = surface.evaluate(trial)[0]
        if not (reached > value + 1e-7 and all(gap.positive(trial) for gap in surface.gaps)):
            break
        point = trial
        value = reached
    return point, value


def _better(fit: Fit, start: Array, maxiter: int) -> Fit:
    """The fit from another start if it converges to a higher likelihood; else `fit`."""
    surface = fit.surface
    if not all(gap.positive(start) for gap in surface.gaps):
        return fit
    try:
        other = fit_surface(surface, start, maxiter)
    except FitError:  # the start rules out some row's level
        return fit
    gain = (other.llf - fit.llf) / surface.unit
    return other if other.converged and gain > 1e-4 else fit


def fit_joint(
    problems: Sequence[Problem], index: Sequence[np.ndarray], maxiter: int = MAXITER
) -> Fit:
    """Fit problems together. ``index[k]`` places the parameters of problem k among all of them."""
    surface = GLMLikelihood(problems, [np.asarray(at, dtype=np.intp) for at in index])
    start, steps = warm_start(surface, problems, maxiter)
    fit = fit_surface(surface, start, maxiter - steps)
    fit.iterations += steps
    for start in further_starts(surface, problems, maxiter):
        fit = _better(fit, start, maxiter)
    if not fit.separated and surface.overflows(fit.point):
        raise FitError(
            "The scale terms lie so far from zero that the cutpoints, which refer to zero, "
            "overflow. Centre them, as in scale='~ center(year)'."
        )
    return fit


def fit_problem(problem: Problem, maxiter: int = MAXITER) -> Fit:
    """Fit one problem. No start values or rescaling are needed."""
    return fit_joint([problem], [np.arange(problem.n_params)], maxiter)
