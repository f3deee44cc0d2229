"""The columns that a formula makes, in a form that can be rebuilt on new rows and saved."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ordmodels.errors import InputError
from ordmodels.formula.designs.coding import Part, code_terms
from ordmodels.formula.designs.factors import Factor
from ordmodels.formula.designs.null_space import NullSpace
from ordmodels.formula.language.syntax import CUTOFF
from ordmodels.stored import Stored

#: Rows times columns: 8 GB.
MAX_CELLS = 10**9


@dataclass(eq=False)
class Design(Stored, tag="formula.design"):
    """Named columns, with no intercept.

    `build` gives a matrix x with a row for each row of data. At cutpoint c, the column called
    ``names[j]`` is ``x[:, row_column[j]] * cut_weights[c, j]``. Without `cutoff` terms that is
    simply ``x[:, j]``.
    """

    names: list[str]
    #: The term that each named column belongs to, as its factors' code.
    column_terms: list[tuple[str, ...]]
    row_column: np.ndarray
    cut_weights: np.ndarray
    factors: dict[str, Factor]
    #: The recipe for each column of x.
    recipes: list[list[Part]]
    #: Columns and terms that were left out as constant or collinear.
    dropped: list[str]
    #: The relations that made columns collinear. Rows that break one are not estimable.
    null_spaces: tuple[NullSpace, ...] = ()

    @classmethod
    def learn(
        cls,
        terms: Sequence[tuple[str, ...]],
        unfitted: Mapping[str, Factor],
        frame: pd.DataFrame,
        cutoffs: Sequence[Hashable] | None,
        check: Callable[[int, int], None] | None = None,
    ) -> tuple[Design, np.ndarray]:
        """The design of `terms` on a clean frame, and its x.

        `check` is given the numbers of rows and of named columns before x is made, and may refuse.
        """
        codes = dict.fromkeys(code for term in terms for code in term)
        factors = {code: copy.deepcopy(unfitted[code]) for code in codes}
        values, contrasts = {}, {}
        for code, factor in factors.items():
            if factor.on_cutoff and cutoffs is None:
                raise InputError(f"{code} has no meaning in this part of the model. Remove it.")
            rows = _cutoff_column(cutoffs or []) if factor.on_cutoff else frame
            values[code], contrasts[code] = factor.learn(rows)
        names, column_terms, row_column, cut_weights = [], [], [], []
        recipes: dict[tuple[object, ...], tuple[int, list[Part]]] = {}
        cuts = 1 if cutoffs is None else len(cutoffs)
        for term, name, parts in code_terms(terms, factors, contrasts):
            by_row = [part for part in parts if not factors[part[0]].on_cutoff]
            by_cut = [part for part in parts if factors[part[0]].on_cutoff]
            key = tuple(sorted((code, np.asarray(pick).tobytes()) for code, pick in by_row))
            row_column.append(recipes.setdefault(key, (len(recipes), by_row))[0])
            cut_weights.append(_product(by_cut, values, np.empty(cuts)))
            names.append(name)
            column_terms.append(term)
        if check is not None:
            check(len(frame), len(names))
        constant = {c for c, f in factors.items() if not f.on_cutoff and len(f.levels or "..") == 1}
        empty = [t for t in terms if constant.intersection(t) and t not in column_terms]
        design = cls(
            names,
            column_terms,
            np.array(row_column, dtype=np.intp),
            np.array(cut_weights).reshape(len(names), cuts).T,
            factors,
            [parts for _, parts in recipes.values()],
            [":".join(term) for term in empty],
        )
        return design, _assemble(design.recipes, values, len(frame))

    @property
    def terms(self) -> dict[str, list[int]]:
        """Each term's name, and its positions in `names`."""
        positions: dict[str, list[int]] = {}
        for j, term in enumerate(self.column_terms):
            positions.setdefault(":".join(term), []).append(j)
        return positions

    @property
    def variables(self) -> list[str]:
        """The data's columns that `build` reads."""
        used = (self.factors[code] for recipe in self.recipes for code, _ in recipe)
        return list(dict.fromkeys(name for factor in used for name in factor.variables))

    @property
    def has_cutoff(self) -> bool:
        """Whether any column comes from a term with `cutoff`."""
        return any(self.factors[code].on_cutoff for term in self.column_terms for code in term)

    def involving(self, variable: str) -> list[int]:
        """The positions in `names` of the columns whose term uses this column of the data."""
        codes = {code for code, factor in self.factors.items() if variable in factor.variables}
        return [j for j, term in enumerate(self.column_terms) if codes.intersection(term)]

    def build(self, frame: pd.DataFrame, columns: Iterable[int] | None = None) -> np.ndarray:
        """x on a clean frame, or only some of x's columns. NaN where a covariate is missing."""
        recipes = self.recipes if columns is None else [self.recipes[j] for j in columns]
        codes = dict.fromkeys(code for recipe in recipes for code, _ in recipe)
        return _assemble(recipes, {c: self.factors[c].values(frame) for c in codes}, len(frame))

    def slopes(self, beta: np.ndarray) -> np.ndarray:
        """The matrix b (x's columns by cutpoints) for which ``x @ b`` is the linear predictor."""
        b = np.zeros((len(self.recipes), len(self.cut_weights)))
        np.add.at(b, self.row_column, (self.cut_weights * beta).T)
        return b

    def select(self, keep: Sequence[int] | np.ndarray, x: np.ndarray) -> tuple[Design, np.ndarray]:
        """The design with only these positions of `names`, and what is left of its x."""
        keep = np.asarray(keep, dtype=np.intp)
        sources = list(dict.fromkeys(self.row_column[keep].tolist()))
        place = {source: j for j, source in enumerate(sources)}
        design = Design(
            [self.names[j] for j in keep],
            [self.column_terms[j] for j in keep],
            np.array([place[source] for source in self.row_column[keep]], dtype=np.intp),
            self.cut_weights[:, keep],
            self.factors,
            [self.recipes[source] for source in sources],
            list(self.dropped),
            self.null_spaces,
        )
        return design, x[:, sources]

    def without(
        self, gone: Sequence[int] | np.ndarray, x: np.ndarray, null: NullSpace | None = None
    ) -> tuple[Design, np.ndarray]:
        """`select` all but these collinear positions, and keep their null space (or `null`)."""
        if not len(gone):
            return self, x
        null = null or NullSpace.find([self], x, gone)
        design, x = self.select(np.delete(np.arange(len(self.names)), gone), x)
        design.null_spaces = (*self.null_spaces, null)
        return design, x


def _cutoff_column(labels: Sequence[Hashable]) -> pd.Series:
    order = pd.Index(list(labels), tupleize_cols=False)
    return pd.Series(pd.Categorical.from_codes(range(len(order)), order, ordered=True), name=CUTOFF)


def _product(parts: list[Part], values: Mapping[str, np.ndarray], out: np.ndarray) -> np.ndarray:
    columns = (
        np.append(pick, np.nan)[values[c]] if isinstance(pick, np.ndarray) else values[c][:, pick]
        for c, pick in parts
    )
    out[:] = next(columns, 1.0)
    for column in columns:
        out *= column
    return out


def _assemble(recipes: list[list[Part]], values: Mapping[str, np.ndarray], rows: int) -> np.ndarray:
    if rows * len(recipes) > MAX_CELLS:
        raise InputError(
            f"The design has {rows:,} rows and {len(recipes):,} columns, and the limit is "
            f"{MAX_CELLS:,} cells. Use fewer terms, or merge equal rows and give weights=."
        )
    x = np.empty((rows, len(recipes)), order="F")
    for j, recipe in enumerate(recipes):
        _product(recipe, values, x[:, j])
    return x
