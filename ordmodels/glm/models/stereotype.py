"""Anderson's stereotype model: `stereotype`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from ordmodels.core.links import Array
from ordmodels.errors import InputError
from ordmodels.formula import Response, prepare
from ordmodels.glm.kernel.block import check_size
from ordmodels.glm.kernel.fitting import MAXITER, Fit
from ordmodels.glm.kernel.problem import Problem, Structure
from ordmodels.glm.kernel.stereotype import fit_stereotype, score_map
from ordmodels.glm.models.base import GLM
from ordmodels.glm.models.categorical import level_code
from ordmodels.glm.results.base import GLMResults
from ordmodels.glm.results.effects import LinearForm


def _tie(response: Response, tied: Any) -> np.ndarray:
    """For each level, the first level that has its score."""
    groups, seen = np.arange(len(response.levels)), set()
    tied = list(tied) if is_list_like(tied) else [tied]
    if not all(is_list_like(group) for group in tied):
        raise InputError('tied must be a list of lists of levels, such as [["low", "mid"]].')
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


class StereotypeResults(GLMResults):
    """A fitted stereotype model. See `stereotype`."""

    _title = "Stereotype Model"
    model: Stereotype

    @property
    def scores(self) -> pd.Series:
        """Each level's score phi, the fixed ones included."""
        phi = self.model._phi(self.params.to_numpy())
        return pd.Series(np.append(phi, 0.0), self.levels, name="phi")

    def _linpred(self, frame: pd.DataFrame) -> pd.Series:
        x, first = self.model._design.build(frame), len(self.levels) - 1
        return pd.Series(x @ self.params.to_numpy()[first : first + x.shape[1]], name="linpred")

    def _facts(self) -> list[tuple[str, Any]]:
        return [("Design", f"{len(set(self.model._ties))} scores"), *super()._facts()]

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        scores = self.scores.to_frame().rename_axis(self._response.name)
        return [*super()._tables(alpha), ("Scores", scores)]

    def _notes(self) -> list[str]:
        name, last, scores = self._response.name, self.levels[-1], self.scores
        first = self.levels[int(np.argmax(self.model._ties != self.model._ties[-1]))]
        notes = [
            f"Model: log(P({name} = j) / P({name} = {last})) = cut[j] + phi[j] * x'b",
            f"phi is 1 for {first} and 0 for {last}, so a positive slope makes {first} more likely "
            f"against {last}.",
        ]
        if not scores.is_monotonic_decreasing:
            notes.append("The scores do not fall from level to level: they are not made to.")
        return notes


class Stereotype(GLM):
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

    _results = StereotypeResults
    _has_scores = True

    def _setup(
        self, formula: str, data: Any, *, tied: Any = None, groups: Any = None, **common: Any
    ) -> None:
        self._sample = sample = prepare(formula, data, columns={"groups": groups}, **common)
        levels = sample.response.levels
        self._ties = _tie(sample.response, [] if tied is None else tied)
        self._design, self._x = sample.design()
        if not self._design.names:
            raise InputError(
                "A stereotype model needs a covariate, or its scores have nothing to multiply. "
                'For none, use catglm(..., ratio="reference").'
            )
        check_size(2 * len(levels) + self._x.shape[1])
        # The parameters are not linear, so the structure serves only for its probabilities.
        self._structure = Structure.plain(len(levels), self._x.shape[1], "reference")
        free = score_map(self._ties).T[1:]
        self._names = [
            *(f"cut[{level}|{levels[-1]}]" for level in levels[:-1]),
            *self._design.names,
            *(f"phi[{'|'.join(str(levels[j]) for j in np.flatnonzero(on))}]" for on in free),
        ]

    def _phi(self, params: Array) -> Array:
        """The scores of all levels but the last."""
        spread = score_map(self._ties)
        return spread @ np.append(1.0, params[len(spread) + len(self._design.names) :])

    def _coefficients(self, params: Array) -> Array:
        """The coefficient of each column of [1, x] for each level but the last."""
        phi = self._phi(params)
        cuts, slopes, _ = np.split(params, [len(phi), len(phi) + len(self._design.names)])
        return np.vstack([cuts, np.outer(slopes, phi)])

    def _linear_form(self) -> LinearForm:
        return LinearForm(self._structure, [self._design], self._coefficients)

    def _eta(self, params: Array, frame: pd.DataFrame | None = None) -> Array:
        table = self._coefficients(params)
        return table[0] + self._arrays(frame)[0] @ table[1:]

    def _solve(self, problem: Problem, maxiter: int = MAXITER) -> Fit:
        return fit_stereotype(problem.y, problem.x, self._ties, problem.weights, maxiter)


def stereotype(
    formula: str,
    data: Any,
    *,
    tied: Sequence[Sequence[Any]] | None = None,
    cov_type: str | None = None,
    groups: Any = None,
    maxiter: int = MAXITER,
    levels: Any = None,
    weights: Any = None,
    weight_type: str = "frequency",
    subset: Any = None,
    missing: str = "drop",
    namespace: Mapping[str, Any] | None = None,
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
    levels, weights, weight_type, subset, missing, namespace
        See :doc:`/formulas`.

    Returns
    -------
    StereotypeResults
    """
    return Stereotype._call(locals())
