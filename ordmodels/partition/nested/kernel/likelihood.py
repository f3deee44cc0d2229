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
        self.nest = nest[first]
        self.group_weight = weight[first]
        self.chosen = chosen.astype(float)
        self.weight = weight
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
    """The weighted cross-product X'WX."""
    return x.T @ (x * weight[:, None])


def _log_shares(utility: Array, runs: Runs, odds: Odds | None) -> Array:
    """Each row's log probability within its run, by the logit or by `odds`."""
    log_odds = utility if odds is None else odds.curve(utility)[0]
    return runs.softmax(log_odds)[0]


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
    log_odds = x @ beta + offset
    d_log_odds = x
    if odds is not None:
        log_odds, slope, curvature = odds.curve(log_odds)
        x = odds.differences(x)
        d_log_odds = x * slope[:, None]
    log_prob = runs.softmax(log_odds)[0]
    prob = np.exp(log_prob)
    d_log_prob = runs.centre(d_log_odds, prob)[0]

    has_choice = runs.sum(chosen)[runs.of]
    expected = _gram(d_log_prob, weight * prob * has_choice)
    observed = expected  # as the logit is the canonical link
    if odds is not None:
        observed = expected - _gram(x, weight * (chosen - prob * has_choice) * curvature)

    picked = chosen > 0
    case_weight = weight[picked]
    scores = d_log_prob[picked]
    loglike = float(case_weight @ log_prob[picked])
    return Derivatives(loglike, scores, case_weight @ scores, observed, expected)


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
    group = choices.groups.of
    n_beta = x.shape[1]
    beta, nest_lambdas = lambdas.split(params)
    lam = nest_lambdas[choices.nest]
    d_lam = lambdas.free[choices.nest]
    within, between, inclusive = full_log_probabilities(params, x, choices, lambdas)
    prob_within = np.exp(within)
    prob_nest = np.exp(between)
    scaled = x @ beta / lam[group]

    # Derivatives in the parameters, from each row's V/λ up to log P(nest).
    d_scaled = np.hstack([x, -scaled[:, None] * d_lam[group]]) / lam[group, None]
    d_within, d_inclusive = choices.groups.centre(d_scaled, prob_within)
    d_utility = lam[:, None] * d_inclusive
    d_utility[:, n_beta:] += inclusive[:, None] * d_lam
    d_between = choices.cases.centre(d_utility, prob_nest)[0]

    # The log-likelihood's derivatives in each group's utility, its IV, and each row's V/λ.
    weight = choices.group_weight
    on_utility = weight * (choices.group_chosen - prob_nest)
    on_inclusive = lam * on_utility - weight * choices.group_chosen
    on_scaled = choices.weight * choices.chosen + on_inclusive[group] * prob_within

    # The second derivatives of λ·IV and of V/λ all involve a λ.
    cross = (on_utility[:, None] * d_lam).T @ d_inclusive
    cross -= ((on_scaled / lam[group])[:, None] * d_lam[group]).T @ d_scaled
    between_nests = _gram(d_between, weight * prob_nest)
    observed = between_nests - _gram(d_within, on_inclusive[group] * prob_within)
    observed[n_beta:] -= cross
    observed[:, n_beta:] -= cross.T
    expected = between_nests + _gram(d_within, (weight * prob_nest)[group] * prob_within)

    case_weight = weight[choices.cases.starts]
    scores = choices.by_case(d_within, d_between)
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
    beta = params[:n_first]
    lower = x[:, :n_first]
    weight = choices.group_weight
    first = conditional_logit(
        beta, lower, choices.groups, choices.chosen, choices.weight, odds=choices.within
    )
    within, between, _ = two_step_log_probabilities(params, x, choices, lambdas, n_first)
    design, offset = second_step(beta, x, choices, lambdas)
    lam = lambdas.split(params)[1][choices.nest]
    d_lam = lambdas.free[choices.nest]
    log_softmax = choices.groups.softmax(lower @ beta)[0]
    d_inclusive = choices.groups.centre(lower, np.exp(log_softmax))[1]

    # The choice of nest, with the first step's coefficients as further columns that stand at zero.
    second = conditional_logit(
        np.append(np.zeros(n_first), params[n_first:]),
        np.hstack([lam[:, None] * d_inclusive, design]),
        choices.cases,
        choices.group_chosen,
        weight,
        offset,
        choices.between,
    )
    observed = _stacked_information(first.observed, second.observed)
    expected = _stacked_information(first.expected, second.expected)
    # The log-likelihood's derivative in each nest's utility, in which λ multiplies IV.
    residual = weight * (choices.group_chosen - np.exp(between))
    odds = choices.between
    if odds is not None:
        residual *= odds.curve(design @ params[n_first:] + offset)[1]
        residual -= np.bincount(odds.base, residual, len(residual))
    observed[x.shape[1] :, :n_first] -= (residual[:, None] * d_lam).T @ d_inclusive

    case_weight = weight[choices.cases.starts]
    scores = np.hstack([first.scores, second.scores[:, n_first:]])
    loglike = float(case_weight @ choices.by_case(within, between))
    return Derivatives(loglike, scores, case_weight @ scores, observed, expected)


def _stacked_information(first: Array, second: Array) -> Array:
    """The second step's information, with the first step's own in its leading rows."""
    n_first = len(first)
    stacked = second.copy()
    stacked[:n_first] = 0.0
    stacked[:n_first, :n_first] = first
    return stacked


def log_probabilities(
    params: Array, x: Array, choices: Choices, lambdas: Lambdas, n_first: int | None
) -> Array:
    """Each row's log probability: in the two-step model, or with no `n_first` in the full one."""
    if n_first is None and choices.within is not None:
        return _log_shares(x @ params, choices.groups, choices.within)
    if n_first is None:
        within, between, _ = full_log_probabilities(params, x, choices, lambdas)
    else:
        within, between, _ = two_step_log_probabilities(params, x, choices, lambdas, n_first)
    return within + between[choices.groups.of]
