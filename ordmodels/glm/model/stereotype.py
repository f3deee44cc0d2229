"""Anderson's stereotype model: `stereotype`."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TypeAlias, Unpack

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from ordmodels.aliases import (
    Array,
    Column,
    Common,
    CovType,
    Data,
    Levels,
    Missing,
    Names,
    NaValues,
    WeightType,
)
from ordmodels.core.features.keywords import model_function
from ordmodels.core.model import fit_from
from ordmodels.errors import InputError
from ordmodels.formula import Response, prepare
from ordmodels.formula.survey import Survey
from ordmodels.glm.kernel.block import check_size, size_check
from ordmodels.glm.kernel.fitting import MAXITER, Fit
from ordmodels.glm.kernel.problem import Problem, Structure
from ordmodels.glm.kernel.stereotype import fit_stereotype, score_map
from ordmodels.glm.model.base import GLM
from ordmodels.glm.model.categorical import level_code
from ordmodels.glm.reading import GLMSpec
from ordmodels.glm.results.base import GLMResults
from ordmodels.glm.results.fitted import GLMFit
from ordmodels.postfit.effects.linpred import Latent

Tied: TypeAlias = Sequence[Sequence[Hashable]]


def _tie(response: Response, tied: Tied) -> np.ndarray:
    """For each level, the first level that has its score."""
    message = 'tied must be a list of lists of levels, such as [["low", "mid"]].'
    if not is_list_like(tied):
        raise InputError(message)
    tied = list(tied)
    if not all(is_list_like(group) for group in tied):
        raise InputError(message)
    groups = np.arange(len(response.levels))
    seen: set[int] = set()
    for group in tied:
        codes = [level_code(response, label, "tied") for label in group]
        for code in codes:
            if code in seen:
                raise InputError(
                    f"tied names {response.levels[code]!r} twice. Keep it in one list."
                )
            seen.add(code)
        groups[codes] = min(codes, default=0)
    if not groups.any():
        raise InputError("tied gives all levels one score, which leaves the covariates no effect.")
    return groups


@dataclass(eq=False, repr=False)
class StereotypeSpec(GLMSpec, tag="glm.stereotype_spec"):
    """Its parameters are not linear, so `structure` serves only for its probabilities."""

    has_scores = True
    #: For each level, the first level that has its score.
    ties: np.ndarray

    @property
    def unit_level(self) -> int:
        """The level whose score is fixed at 1: the first that is not tied to the last."""
        return int(np.argmax(self.ties != self.ties[-1]))

    def phi(self, params: Array) -> Array:
        """The scores of all levels but the last."""
        return score_map(self.ties) @ np.append(1.0, params[self.slopes.stop :])

    def coefficients(self, params: Array) -> Array:
        phi = self.phi(params)
        return np.vstack([params[: len(phi)], np.outer(params[self.slopes], phi)])

    def eta(self, params: Array, frame: pd.DataFrame | None = None) -> Array:
        table = self.coefficients(params)
        return table[0] + self.arrays(frame)[0] @ table[1:]

    def solve(self, problem: Problem, maxiter: int = MAXITER) -> Fit:
        return fit_stereotype(problem.y, problem.x, self.ties, problem.weights, maxiter)


class StereotypeFit(GLMFit, tag="glm.stereotype_fit"):
    title = "Stereotype Model"
    declared_as = "stereotype"
    spec: StereotypeSpec

    def kind(self) -> list[tuple[str, str]]:
        return [("Design", f"{len(set(self.spec.ties))} scores")]

    def linpred(self, frame: pd.DataFrame) -> pd.Series:
        slopes = self.params.to_numpy()[self.spec.slopes]
        return pd.Series(self.spec.design.build(frame) @ slopes, name="linpred")

    def latent(self, frame: pd.DataFrame) -> Latent:
        """x'b with the intercept of the level whose score is one: its log odds against the last."""
        x = self.spec.design.build(frame)
        unit_level = self.spec.unit_level
        slopes = self.spec.slopes

        def log_odds(params: Array) -> Array:
            return params[unit_level] + x @ params[slopes, None]

        return Latent(log_odds, pd.Index(["linpred"]), set(), meaning=self.slope_meaning())

    def slope_meaning(self) -> str:
        levels = self.response.levels
        return f"{levels[self.spec.unit_level]} more likely against {levels[-1]}"


class StereotypeResults(GLMResults, tag="glm.stereotype_results"):
    """A fitted stereotype model. See `stereotype`."""

    _fit: StereotypeFit

    @property
    def scores(self) -> pd.Series:
        """Each level's score phi, the fixed ones included."""
        phi = self._fit.spec.phi(self.params.to_numpy())
        return pd.Series(np.append(phi, 0.0), self.levels, name="phi")

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        scores = self.scores.to_frame().rename_axis(self._fit.response.name)
        return [*super()._tables(alpha), ("Scores", scores)]

    def _notes(self) -> list[str]:
        name = self._fit.response.name
        first = self.levels[self._fit.spec.unit_level]
        last = self.levels[-1]
        notes = [
            f"Model: log(P({name} = j) / P({name} = {last})) = cut[j] + phi[j] * x'b",
            f"phi is 1 for {first} and 0 for {last}, so a positive slope makes {first} more likely "
            f"against {last}.",
        ]
        if not self.scores.is_monotonic_decreasing:
            notes.append("The scores do not fall from level to level: they are not made to.")
        return notes


class Stereotype(GLM, tag="glm.stereotype"):
    """The model that `stereotype` fits.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like
        The covariates, with no constant.
    **options
        The keywords of `stereotype`, but for those of `fit`.
    """

    _fitted = StereotypeFit
    _results = StereotypeResults

    def _setup(
        self,
        formula: str,
        data: Data,
        *,
        tied: Tied | None = None,
        groups: Column | None = None,
        survey: Survey | None = None,
        **common: Unpack[Common],
    ) -> None:
        sample = prepare(formula, data, columns={"groups": groups}, survey=survey, **common)
        self._sample = sample
        levels = sample.response.levels
        ties = _tie(sample.response, [] if tied is None else tied)
        design, x = sample.design(check=size_check(2 * len(levels), 1))
        if not design.names:
            raise InputError(
                "A stereotype model needs a covariate, or its scores have nothing to multiply. "
                'For none, use catglm(..., ratio="reference").'
            )
        check_size(2 * len(levels) + x.shape[1])
        names = [f"cut[{level}|{levels[-1]}]" for level in levels[:-1]]
        names += design.names
        for has_score in score_map(ties).T[1:]:  # the first score is fixed
            sharing = "|".join(str(levels[j]) for j in np.flatnonzero(has_score))
            names.append(f"phi[{sharing}]")
        structure = Structure.plain(len(levels), x.shape[1], "reference")
        self._spec = StereotypeSpec(sample, design, x, structure, names, ties)


@model_function
def stereotype(
    formula: str,
    data: Data,
    *,
    tied: Tied | None = None,
    cov_type: CovType | None = None,
    groups: Column | None = None,
    maxiter: int = MAXITER,
    survey: Survey | None = None,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
) -> StereotypeResults:
    """Fit Anderson's stereotype model: multinomial logit with one direction of effect.

    ``log(P(Y = j) / P(Y = last)) = cut[j] + phi[j] * x'b``. The score phi is 1 for the first
    level and 0 for the last; the others are estimated, and need not come out in order.

    Parameters
    ----------
    formula : str
        The response and the terms.
    data : DataFrame
        The rows.
    tied : list of lists, optional
        Levels that share a score, as in ``[["same", "slight"], ["marked", "complete"]]``.
    cov_type, groups, maxiter
        As in `clm`.
    survey : Survey, optional
        The design of a sample survey, which then gives the weights and the covariance.
    levels, weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`.

    Returns
    -------
    StereotypeResults

    Examples
    --------
    >>> import ordmodels as om
    >>> fit = om.stereotype("pain ~ x1 + x2 + x3", om.datasets.load_backpain())
    >>> fit.scores.round(2)
    worse       1.00
    same        0.31
    slight      0.35
    moderate    0.51
    marked      0.14
    complete    0.00
    Name: phi, dtype: float64
    """
    return fit_from(Stereotype, locals())
