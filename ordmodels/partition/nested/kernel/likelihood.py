"""Likelihoods of conditional and nested logit, on arrays with a row for each case and alternative.

Rows are sorted by case and then nest, so each choice is a softmax over a run of rows. A *group* is
the run of one case's alternatives in one nest. Choice sets may differ, and nothing is padded.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ordmodels.aliases import Array
from ordmodels.partition.nested.kernel.odds import Odds
from ordmodels.stored import Stored


class Runs:
    """The runs of equal values in a sorted key."""

    def __init__(self, key: np.ndarray) -> None:
        first = np.diff(key, prepend=-1) != 0
        self.starts = np.flatnonzero(first)
        self.of = np.cumsum(first) - 1

    def sum(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts, axis=0)

    def softmax(self, utility: Array) -> tuple[Array, Array]:
        """Each row's log probability within its run, and the log of each run's denominator."""
        top = np.maximum.reduceat(utility, self.starts)
        shifted = utility - top[self.of]
        total = np.log(self.sum(np.exp(shifted)))
        return shifted - total[self.of], top + total

    def centre(self, x: Array, share: Array) -> tuple[Array, Array]:
        """`x` less its mean in each run, weighted by `share`; and those means."""
        mean = self.sum(x * share[:, None])
        return x - mean[self.of], mean

    def differences(self, x: Array) -> Array:
        """`x` less the first row of its run: exactly zero for a column that is constant in runs."""
        return x - x[self.starts][self.of]


class Choices:
    """Who could choose what, and did. `weight` is the case's, repeated on each of its rows."""

    #: The links within groups and between them; None for the logit.
    within: Odds | None = None
    between: Odds | None = None

    def __init__(self, case: np.ndarray, nest: np.ndarray, chosen: Array, weight: Array) -> None:
        self.groups = Runs(case * (nest.max() + 1) + nest)
        first = self.groups.starts
        self.cases = Runs(case[first])
        self.nest, self.group_weight = nest[first], weight[first]
        self.chosen, self.weight = chosen.astype(float), weight
        self.group_chosen = self.groups.sum(self.chosen)

    def by_case(self, of_rows: Array, of_groups: Array) -> Array:
        """Each case's value at its chosen row, plus that at its chosen group."""
        return of_rows[self.chosen > 0] + of_groups[self.group_chosen > 0]


@dataclass
class Derivatives:
    """The log-likelihood, each case's unweighted score, and the informations."""

    loglike: float
    scores: Array
    gradient: Array
    observed: Array
    expected: Array


def _gram(x: Array, weight: Array) -> Array:
    return x.T @ (x * weight[:, None])


def _log_shares(utility: Array, runs: Runs, odds: Odds | None) -> Array:
    return runs.softmax(utility if odds is None else odds.curve(utility)[0])[0]


def conditional_logit(
    beta: Array,
    x: Array,
    runs: Runs,
    chosen: Array,
    weight: Array,
    offset: Array | float = 0.0,
    odds: Odds | None = None,
) -> Derivatives:
    """One choice in each run, by the logit or by `odds`. A run with no choice adds nothing."""
    utility, moves = x @ beta + offset, x
    if odds is not None:
        utility, slope, bend = odds.curve(utility)
        x = odds.differences(x)
        moves = x * slope[:, None]
    logp = runs.softmax(utility)[0]
    p, picked, made = np.exp(logp), chosen > 0, runs.sum(chosen)[runs.of]
    centred = runs.centre(moves, p)[0]
    observed = expected = _gram(centred, weight * p * made)
    if odds is not None:
        observed = expected - _gram(x, weight * (chosen - p * made) * bend)
    w, scores = weight[picked], centred[picked]
    return Derivatives(float(w @ logp[picked]), scores, w @ scores, observed, expected)


@dataclass
class Lambdas(Stored, tag="nested.lambdas"):
    """Each nest's λ, as ``fixed + free @ parameters``."""

    fixed: Array
    free: Array
    #: Whether the nest has a λ at all.
    defined: np.ndarray

    def split(self, params: Array) -> tuple[Array, Array]:
        """The coefficients, which come first, and each nest's λ."""
        n = len(params) - self.free.shape[1]
        return params[:n], self.fixed + self.free @ params[n:]


def full_log_probabilities(
    params: Array, x: Array, choices: Choices, lambdas: Lambdas
) -> tuple[Array, Array, Array]:
    """log P(alternative | nest) ∝ V/λ by row; log P(nest) ∝ λ·IV and IV itself by group."""
    beta, lam = lambdas.split(params)
    lam = lam[choices.nest]
    within, inclusive = choices.groups.softmax(x @ beta / lam[choices.groups.of])
    return within, choices.cases.softmax(lam * inclusive)[0], inclusive


def full_likelihood(params: Array, x: Array, choices: Choices, lambdas: Lambdas) -> Derivatives:
    """The full likelihood's derivatives, by the chain rule through V/λ, IV and λ·IV."""
    of, n = choices.groups.of, x.shape[1]
    beta, lam = lambdas.split(params)
    lam, free = lam[choices.nest], lambdas.free[choices.nest]
    within, between, inclusive = full_log_probabilities(params, x, choices, lambdas)
    q, p, scaled = np.exp(within), np.exp(between), x @ beta / lam[of]

    d_scaled = np.hstack([x, -scaled[:, None] * free[of]]) / lam[of, None]
    d_within, d_inclusive = choices.groups.centre(d_scaled, q)
    d_utility = lam[:, None] * d_inclusive
    d_utility[:, n:] += inclusive[:, None] * free
    d_between = choices.cases.centre(d_utility, p)[0]

    # The log-likelihood's derivatives in each group's utility, its IV, and each row's V/λ.
    w = choices.group_weight
    on_utility = w * (choices.group_chosen - p)
    on_inclusive = lam * on_utility - w * choices.group_chosen
    on_scaled = choices.weight * choices.chosen + on_inclusive[of] * q

    cross = (on_utility[:, None] * free).T @ d_inclusive
    cross -= ((on_scaled / lam[of])[:, None] * free[of]).T @ d_scaled
    top = _gram(d_between, w * p)
    observed = top - _gram(d_within, on_inclusive[of] * q)
    observed[n:] -= cross
    observed[:, n:] -= cross.T
    expected = top + _gram(d_within, (w * p)[of] * q)

    case_weight, scores = w[choices.cases.starts], choices.by_case(d_within, d_between)
    loglike = float(case_weight @ choices.by_case(within, between))
    return Derivatives(loglike, scores, case_weight @ scores, observed, expected)


def second_step(beta: Array, x: Array, choices: Choices, lambdas: Lambdas) -> tuple[Array, Array]:
    """The design for the choice of nest, and its offset, given the first step's coefficients.

    The first step's columns lead `x`; the others are constant within each group.
    """
    inclusive = choices.groups.softmax(x[:, : len(beta)] @ beta)[1]
    of_nests = x[choices.groups.starts, len(beta) :]
    design = np.hstack([of_nests, inclusive[:, None] * lambdas.free[choices.nest]])
    return design, lambdas.fixed[choices.nest] * inclusive


def two_step_log_probabilities(
    params: Array, x: Array, choices: Choices, lambdas: Lambdas, n_first: int
) -> tuple[Array, Array, Array]:
    """log P(alternative | nest) ∝ V by row; log P(nest) ∝ W + λ·IV and IV itself by group."""
    utility = x[:, :n_first] @ params[:n_first]
    within, inclusive = choices.groups.softmax(utility)
    if choices.within is not None:
        within = _log_shares(utility, choices.groups, choices.within)
    design, offset = second_step(params[:n_first], x, choices, lambdas)
    between = _log_shares(design @ params[n_first:] + offset, choices.cases, choices.between)
    return within, between, inclusive


def two_step_equations(
    params: Array, x: Array, choices: Choices, lambdas: Lambdas, n_first: int
) -> Derivatives:
    """Both steps' estimating equations, stacked.

    The informations are minus their Jacobian, which is block triangular: the lower left block is
    how the second step's score moves with the first step's coefficients.
    """
    beta, lower, w = params[:n_first], x[:, :n_first], choices.group_weight
    first = conditional_logit(
        beta, lower, choices.groups, choices.chosen, choices.weight, odds=choices.within
    )
    within, between, _ = two_step_log_probabilities(params, x, choices, lambdas, n_first)
    design, offset = second_step(beta, x, choices, lambdas)
    lam, free = lambdas.split(params)[1][choices.nest], lambdas.free[choices.nest]
    d_inclusive = choices.groups.centre(lower, np.exp(choices.groups.softmax(lower @ beta)[0]))[1]

    # The choice of nest, with the first step's coefficients as further columns that stand at zero.
    second = conditional_logit(
        np.append(np.zeros(n_first), params[n_first:]),
        np.hstack([lam[:, None] * d_inclusive, design]),
        choices.cases,
        choices.group_chosen,
        w,
        offset,
        choices.between,
    )
    observed, expected = second.observed.copy(), second.expected.copy()
    observed[:n_first], expected[:n_first] = 0.0, 0.0
    observed[:n_first, :n_first], expected[:n_first, :n_first] = first.observed, first.expected
    # The log-likelihood's derivative in each nest's utility, in which λ multiplies IV.
    residual = w * (choices.group_chosen - np.exp(between))
    if (odds := choices.between) is not None:
        residual *= odds.curve(design @ params[n_first:] + offset)[1]
        residual -= np.bincount(odds.base, residual, len(residual))
    observed[x.shape[1] :, :n_first] -= (residual[:, None] * free).T @ d_inclusive

    case_weight = w[choices.cases.starts]
    scores = np.hstack([first.scores, second.scores[:, n_first:]])
    loglike = float(case_weight @ choices.by_case(within, between))
    return Derivatives(loglike, scores, case_weight @ scores, observed, expected)


def log_probabilities(
    params: Array, x: Array, choices: Choices, lambdas: Lambdas, n_first: int | None
) -> Array:
    """Each row's log probability: in the two-step model, or with no `n_first` in the full one."""
    if n_first is None and choices.within is not None:
        return _log_shares(x @ params, choices.groups, choices.within)
    within, between, _ = (
        full_log_probabilities(params, x, choices, lambdas)
        if n_first is None
        else two_step_log_probabilities(params, x, choices, lambdas, n_first)
    )
    return within + between[choices.groups.of]
