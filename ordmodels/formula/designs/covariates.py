"""Covariates as trees need them: one column each, with labels as codes and not as dummies."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.errors import InputError
from ordmodels.formula.columns.label_order import warn_if_sorted_as_text
from ordmodels.formula.designs.factors import Factor
from ordmodels.stored import Stored


@dataclass(eq=False)
class Covariates(Stored, tag="formula.covariates"):
    """Their matrix holds numbers, or a level's position, and NaN for a missing or unseen value."""

    factors: list[Factor]

    @classmethod
    def learn(
        cls, terms: Sequence[tuple[str, ...]], unfitted: Mapping[str, Factor], frame: pd.DataFrame
    ) -> tuple[Covariates, np.ndarray]:
        """The covariates of `terms` on a clean frame, and their matrix."""
        for term in terms:
            if len(term) > 1:
                raise InputError(
                    f"The formula has the interaction {':'.join(term)}, but a tree finds "
                    "interactions itself. Join the covariates with +."
                )
        factors = [copy.deepcopy(unfitted[code]) for (code,) in terms]
        x = np.empty((len(frame), len(factors)), order="F")
        for j, factor in enumerate(factors):
            if any(frame[name].isna().all() for name in factor.required):
                raise InputError(f"The covariate {factor.name!r} is missing in every row. Drop it.")
            values = factor.learn(frame)[0]
            if factor.width > 1:
                raise InputError(
                    f"{factor.code} makes {factor.width} columns, and a tree splits on single "
                    "covariates. Use the variable itself."
                )
            if factor.ordered and factor.levels:
                warn_if_sorted_as_text(factor.levels, factor.name)
            x[:, j] = _as_column(values)
        return cls(factors), x

    @property
    def names(self) -> list[str]:
        """The columns' own names, or an expression's code."""
        return [factor.name for factor in self.factors]

    @property
    def kinds(self) -> list[str]:
        """For each, "numeric", "ordered" or "nominal"."""
        return [_kind(factor) for factor in self.factors]

    @property
    def levels(self) -> list[list[Any] | None]:
        """Each covariate's levels, or None for numbers."""
        return [factor.levels for factor in self.factors]

    @property
    def variables(self) -> list[str]:
        """The data's columns that `build` reads."""
        return list(dict.fromkeys(name for factor in self.factors for name in factor.variables))

    def build(self, frame: pd.DataFrame) -> np.ndarray:
        """The matrix on a clean frame."""
        x = np.empty((len(frame), len(self.factors)), order="F")
        for j, factor in enumerate(self.factors):
            x[:, j] = _as_column(factor.values(frame, unseen_is_missing=True))
        return x


def _kind(factor: Factor) -> str:
    if factor.levels is None:
        return "numeric"
    return "ordered" if factor.ordered else "nominal"


def _as_column(values: np.ndarray) -> np.ndarray:
    """A factor's numbers, or its codes with NaN for -1."""
    return values[:, 0] if values.ndim == 2 else np.where(values < 0, np.nan, values)
