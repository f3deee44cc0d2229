"""Parses a model's formulas, and binds their factors to the data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Names
from ordmodels.errors import InputError
from ordmodels.formula.columns.frames import align, require
from ordmodels.formula.designs.factors import Factor
from ordmodels.formula.evaluation.namespace import is_callers
from ordmodels.formula.language.offsets import take_offset
from ordmodels.formula.language.syntax import Formula, parse


class FormulaReader:
    """Collects the factors of all of a model's formulas."""

    def __init__(self, frame: pd.DataFrame, names: Names, cutoff: bool, takes_offset: bool) -> None:
        self.frame = frame
        self.names = names
        self.cutoff = cutoff
        self.columns = dict.fromkeys(frame.columns)
        self.takes_offset = takes_offset and not is_callers("offset", names, called=True)
        self.offset: Factor | None = None
        self.factors: dict[str, Factor] = {}
        #: The caller's own arrays that have a value for each row, and so serve as columns.
        self.vectors: dict[str, pd.Series] = {}

    @property
    def used(self) -> list[Factor]:
        """The factors, and the offset if there is one."""
        factors = list(self.factors.values())
        return [*factors, self.offset] if self.offset else factors

    def variables(self) -> dict[str, pd.Series]:
        """The columns that those read, as the user gave them."""
        found = {}
        for name in dict.fromkeys(name for factor in self.used for name in factor.variables):
            if name in self.vectors:
                found[name] = self.vectors[name]
            else:
                found[name] = require(self.frame, name, "The formula")
        return found

    def formulas(
        self, main: str, others: Mapping[Any, str | None], taken: list[Any], several: bool
    ) -> tuple[Formula, dict[Any, Formula]]:
        """The main formula and the others. Their ``.`` leaves out the columns in `taken`."""
        outline = parse(main)
        responses = outline.responses
        _check_count_of_responses(outline, several)
        used = set(taken)
        for code in responses:
            used.update(self._bind(code).variables)
        if self.takes_offset:
            self._bind_offset(outline)
        if self.offset and self.offset.is_column:
            used.update(self.offset.variables)

        dot = [name for name in self.columns if name not in used]
        columns = self.frame.columns
        first = parse(main, dot, columns)
        if self.offset:
            take_offset(first, columns)
        rest = {key: parse(text, dot, columns) for key, text in others.items() if text is not None}
        for key, parsed in rest.items():
            if parsed.responses not in ([], responses):
                raise InputError(
                    f'The formula for {key} must be one-sided, as in "~ x", not {parsed.text!r}.'
                )
        for parsed in (first, *rest.values()):
            for code in parsed.codes:
                if code in responses:
                    raise InputError(
                        f"The response {code} is also a covariate. Remove it from the right side."
                    )
                self._bind(code)
        return first, rest

    def _bind_offset(self, outline: Formula) -> None:
        code = take_offset(outline, self.frame.columns)
        if code:
            self.offset = self._bind(code)
            if code not in outline.responses:
                del self.factors[code]

    def _bind(self, code: str) -> Factor:
        if code in self.factors:
            return self.factors[code]
        if code in self.frame.index.names:
            require(self.frame, code, "The formula")
        factor = Factor(code, self.columns, self.names, self.cutoff)
        vectors = {
            name: align(value, self.frame, name)
            for name, value in factor.namespace.items()
            if _is_vector(value, len(self.frame))
        }
        if vectors:
            self.vectors.update(vectors)
            factor = Factor(code, self.columns | dict.fromkeys(vectors), self.names, self.cutoff)
        if not (factor.variables or factor.on_cutoff):
            require(self.frame, code, "The formula")
        self.factors[code] = factor
        return factor


def _is_vector(value: object, rows: int) -> bool:
    """Whether a value of the caller's has one entry for each row."""
    if not isinstance(value, pd.Series | np.ndarray | list | pd.Categorical):
        return False
    return getattr(value, "ndim", 1) == 1 and len(value) == rows


def _check_count_of_responses(formula: Formula, several: bool) -> None:
    count = len(formula.responses)
    if not count:
        raise InputError(f'The formula {formula.text!r} has no response. Write it as "y ~ x".')
    if count > 1 and not several:
        raise InputError(
            f"This model takes one response, and {formula.text!r} has {count}. "
            "For several, use ordgee or mvord_tree."
        )
