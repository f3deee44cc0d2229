"""Maximising the choice likelihoods, on arrays. Nothing here warns."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.inference.root import Root
from ordmodels.core.numerics.newton import Evaluation, Solution, maximize
from ordmodels.formula.designs.collinear import collinear_columns
from ordmodels.glm.kernel.basis import independent, invert_triangle
from ordmodels.glm.kernel.separation import WEAK, complement, loadings
from ordmodels.partition.nested.kernel.likelihood import (
    Choices,
    Derivatives,
    Lambdas,
    Runs,
    conditional_logit,
    full_likelihood,
    log_probabilities,
    second_step,
    two_step_equations,
)
from ordmodels.partition.nested.kernel.odds import Odds

#: The step of the central difference along a flat direction.
_NUDGE = 1e-5


def within_cases(x: Array, choices: Choices) -> Array:
    """`x` less the first row of each case."""
    return Runs(choices.cases.of[choices.groups.of]).differences(x)


def _within_chosen_nests(x: Array, choices: Choices) -> Array:
    """`x` less the first row of each group, on the rows of the nests that were chosen."""
    in_chosen_nest = choices.group_chosen[choices.groups.of] > 0
    return choices.groups.differences(x)[in_chosen_nest]


def _independent(differences: Array, x: Array) -> np.ndarray:
    """The columns whose differences are more than rounding, and not collinear."""
    varies = np.flatnonzero(np.abs(differences).max(axis=0) > 1e-13 * np.abs(x).max(axis=0))
    return np.delete(varies, collinear_columns(differences[:, varies]))


def identified(x: Array, choices: Choices, full: bool) -> tuple[np.ndarray, int | None]:
    """The columns that can be estimated, and how many of them the first of two steps has.

    The first step's columns come first. With `full` likelihood their number is None.
    """
    if full:
        return _independent(within_cases(x, choices), x), None
    first = _independent(_within_chosen_nests(x, choices), x)
    spread = np.abs(choices.groups.differences(x)).max(axis=0)
    of_nests = np.flatnonzero(spread <= 1e-13 * np.abs(x).max(axis=0))
    between = choices.cases.differences(x[choices.groups.starts][:, of_nests])
    return np.append(first, of_nests[_independent(between, x[:, of_nests])]), len(first)


def _whitening(differences: Array) -> Array:
    """The matrix that makes these columns orthonormal. A collinear one gets a zero row."""
    if not differences.shape[1]:
        return np.empty((0, 0))
    keep, _, r = independent(np.linalg.qr(differences, mode="r") / np.sqrt(len(differences)))
    back = np.zeros((differences.shape[1], len(keep)))
    back[keep] = invert_triangle(r)
    return back


@dataclass
class Estimate:
    """A fit. `point`, `step` and `at` are in working coordinates; `back` leads to `params`."""

    point: Array
    step: Array
    back: Array
    at: Derivatives
    #: Every row's log probability at a point.
    logs: Callable[[Array], Array]
    #: The cases' weights, divided by `unit`.
    weights: Array
    unit: float
    converged: bool
    #: How many parameters belong to a first step.
    n_first: int = 0

    def __post_init__(self) -> None:
        self.params = self.back @ self.point
        self.llf = self.at.loglike * self.unit
        # The directions with next to no information, and the parameters that they involve.
        values, vectors = np.linalg.eigh(self._own(self.at.expected))
        self.flat = vectors[:, values < min(WEAK * self.weights.sum(), 1e-6)]
        self.loose = loadings(self.back, self.flat).any(axis=1) | ~self.back.any(axis=1)
        self.diverges = any(self._moves(direction) for direction in self.flat.T)
        # The parameters that the last Newton step changed most.
        direction = self.step[:, None] / (np.abs(self.step).max() or 1)
        pull = np.abs(loadings(self.back, direction))[:, 0]
        self.moving = pull >= 0.3 * pull.max()
        self.regular = self.converged and not self.loose.any()

    def _moves(self, direction: Array) -> bool:
        """Whether some probability changes along a flat direction: on a level ridge none does."""
        up = self.logs(self.point + _NUDGE * direction)
        down = self.logs(self.point - _NUDGE * direction)
        return bool(np.abs(up - down).max() > 1e-3 * _NUDGE)

    def _own(self, information: Array) -> Array:
        """Each step's own information, which is also the variance of its score."""
        own = information.copy()
        own[self.n_first :, : self.n_first] = 0.0
        return own

    def covariance(self, chosen: Covariance, rows: np.ndarray) -> Covariance:
        """A⁻¹·B·A⁻ᵀ, with A minus the equations' Jacobian and B their variance. NaN where loose.

        `rows` has a row of the sample for each case.
        """
        jacobian = self.at.expected if chosen.uses_expected else self.at.observed
        if chosen.is_sandwich:
            meat = chosen.meat([(rows, self.weights * self.unit, self.at.scores)], len(jacobian))
        else:
            meat = self._own(jacobian) * self.unit
        firm = complement(self.flat.T) if self.flat.size else np.eye(len(jacobian))
        bread = firm @ np.linalg.pinv(firm.T @ jacobian @ firm) @ firm.T
        cov = chosen.enclose(bread / self.unit, meat)
        return chosen.with_root(Root.of(cov, self.back).without(np.asarray(self.loose)))


def _rescaled(choices: Choices) -> tuple[Choices, float]:
    """The choices with a mean weight of one, so that tolerances ignore the weights' scale."""
    unit = float(choices.weight[choices.chosen > 0].mean())
    scaled = copy.copy(choices)
    scaled.weight = choices.weight / unit
    scaled.group_weight = choices.group_weight / unit
    return scaled, unit


def _climb(derive: Callable[[Array], Derivatives], start: Array, maxiter: int) -> Solution:
    """Newton's method from `start`, on the observed information."""

    def objective(point: Array) -> Evaluation:
        at = derive(point)
        return at.loglike, at.gradient, -at.observed

    return maximize(objective, start, maxiter=maxiter, tol=1e-13)


def _logit(
    x: Array,
    runs: Runs,
    chosen: Array,
    weight: Array,
    maxiter: int,
    offset: Array | float = 0.0,
    odds: Odds | None = None,
) -> Solution:
    """Fit one choice in each run: by conditional logit, and from there by the links of `odds`."""
    zero = np.zeros(x.shape[1])
    logit = _climb(lambda b: conditional_logit(b, x, runs, chosen, weight, offset), zero, maxiter)
    if odds is None:
        return logit

    def with_links(beta: Array) -> Derivatives:
        return conditional_logit(beta, x, runs, chosen, weight, offset, odds)

    # With another link the likelihood need not be concave. Of tied maxima the first is kept.
    starts = [zero]
    if np.abs(logit.x).max(initial=0) < 10:
        starts += [logit.x / 2, logit.x * 2]
    ends = [_climb(with_links, start, maxiter) for start in starts]
    highest = max(end.value for end in ends)
    tied = [end for end in ends if end.value > highest - 1e-8]
    return tied[0]


def estimate(
    x: Array, choices: Choices, lambdas: Lambdas, n_first: int | None, maxiter: int
) -> Estimate:
    """The fit in two steps, of which the first has `n_first` columns; with None, in one."""
    if n_first is None:
        return _fit_full(x, choices, lambdas, maxiter)
    return _fit_two_step(x, choices, lambdas, n_first, maxiter)


def _fit_full(x: Array, choices: Choices, lambdas: Lambdas, maxiter: int) -> Estimate:
    """Full likelihood, from the conditional logit fit.

    The likelihood is not concave in λ, and not defined at zero. So a fit that ends badly, or
    outside (0, 1], is tried again from other values of λ, and the best end is kept.
    """
    from scipy.linalg import block_diag

    choices, unit = _rescaled(choices)
    differences = within_cases(x, choices)
    back = _whitening(differences)
    free = lambdas.free.shape[1]
    x = differences @ back
    cases = Runs(choices.cases.of[choices.groups.of])
    best = _logit(x, cases, choices.chosen, choices.weight, maxiter, odds=choices.within)
    if free or (lambdas.fixed != 1).any():
        beta = best.x
        for lam in (1.0, 0.3, -0.3):
            start = np.append(beta * lam, np.full(free, lam))
            end = _climb(lambda p: full_likelihood(p, x, choices, lambdas), start, maxiter)
            if lam == 1 or end.value > best.value + 1e-6:
                best = end
            found = best.x[len(beta) :]
            if not free or (best.converged and ((found > 0.01) & (found <= 1)).all()):
                break
    if choices.within is None:
        at = full_likelihood(best.x, x, choices, lambdas)
    else:
        at = conditional_logit(
            best.x, x, cases, choices.chosen, choices.weight, odds=choices.within
        )
    return Estimate(
        best.x,
        best.step,
        block_diag(back, np.eye(free)),
        at,
        lambda p: log_probabilities(p, x, choices, lambdas, None),
        choices.weight[choices.chosen > 0],
        unit,
        best.converged,
    )


def _fit_two_step(
    x: Array, choices: Choices, lambdas: Lambdas, n_first: int, maxiter: int
) -> Estimate:
    """Conditional logit within the chosen nests, then among nests given the inclusive values."""
    from scipy.linalg import block_diag

    choices, unit = _rescaled(choices)
    lower = _whitening(_within_chosen_nests(x[:, :n_first], choices))
    x = np.hstack([x[:, :n_first] @ lower, x[:, n_first:]])
    n_first = lower.shape[1]
    first = _logit(
        x[:, :n_first], choices.groups, choices.chosen, choices.weight, maxiter, odds=choices.within
    )
    design, offset = second_step(first.x, x, choices, lambdas)
    design = choices.cases.differences(design)
    upper = _whitening(design)
    chosen = choices.group_chosen
    weight = choices.group_weight
    second = _logit(design @ upper, choices.cases, chosen, weight, maxiter, offset, choices.between)
    at = two_step_equations(np.append(first.x, upper @ second.x), x, choices, lambdas, n_first)
    # The equations, with the second step's parameters in its whitened coordinates too.
    turn = block_diag(np.eye(n_first), upper)
    observed = turn.T @ at.observed @ turn
    expected = turn.T @ at.expected @ turn
    return Estimate(
        np.append(first.x, second.x),
        np.append(first.step, second.step),
        block_diag(lower, upper),
        Derivatives(at.loglike, at.scores @ turn, at.gradient @ turn, observed, expected),
        lambda p: log_probabilities(turn @ p, x, choices, lambdas, n_first),
        choices.weight[choices.chosen > 0],
        unit,
        first.converged and second.converged,
        n_first,
    )
