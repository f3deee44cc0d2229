"""The columns that a formula makes, in a form that can be rebuilt on new rows and saved."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ordmodels.errors import InputError
from ordmodels.formula.designs.coding import Part, code_terms
from ordmodels.formula.designs.factors import Factor
from ordmodels.formula.designs.null_space import NullSpace
from ordmodels.formula.designs.size import SizeCheck, refuse_if_large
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
        check: SizeCheck | None = None,
    ) -> tuple[Design, np.ndarray]:
        """The design of `terms` on a clean frame, and its x.

        `check` is given the numbers of rows and of named columns before x is made, and may refuse.
        """
        plan = cls.plan(terms, unfitted, frame, cutoffs)
        if check is not None:
            check(plan.rows, len(plan.design.names))
        return plan.design, plan.build()

    @classmethod
    def plan(
        cls,
        terms: Sequence[tuple[str, ...]],
        unfitted: Mapping[str, Factor],
        frame: pd.DataFrame,
        cutoffs: Sequence[Hashable] | None,
    ) -> Plan:
        """`learn`, up to the making of x."""
        codes = dict.fromkeys(code for term in terms for code in term)
        factors = {code: copy.deepcopy(unfitted[code]) for code in codes}
        values, contrasts = _learn_factors(factors, frame, cutoffs)
        cuts = 1 if cutoffs is None else len(cutoffs)
        names = []
        column_terms = []
        row_column = []
        cut_weights = []
        recipes: list[list[Part]] = []
        # Columns that differ only in their parts by cutpoint share one column of x.
        positions: dict[Hashable, int] = {}
        for term, name, parts in code_terms(terms, factors, contrasts):
            by_row = [part for part in parts if not factors[part[0]].on_cutoff]
            by_cut = [part for part in parts if factors[part[0]].on_cutoff]
            key = _recipe_key(by_row)
            if key not in positions:
                positions[key] = len(recipes)
                recipes.append(by_row)
            names.append(name)
            column_terms.append(term)
            row_column.append(positions[key])
            cut_weights.append(_product(by_cut, values, np.empty(cuts)))
        design = cls(
            names=names,
            column_terms=column_terms,
            row_column=np.array(row_column, dtype=np.intp),
            cut_weights=np.array(cut_weights).reshape(len(names), cuts).T,
            factors=factors,
            recipes=recipes,
            dropped=_terms_without_columns(terms, column_terms, factors),
        )
        return Plan(design, values, len(frame))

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


@dataclass(eq=False)
class Plan:
    """A design whose size is known, and whose matrix x is not yet made."""

    design: Design
    #: Each factor's values, by its code.
    values: dict[str, np.ndarray]
    rows: int

    def build(self) -> np.ndarray:
        """The whole of x."""
        return _assemble(self.design.recipes, self.values, self.rows)

    def refuse_if_large(self, check: SizeCheck) -> None:
        """Let `check` refuse the numbers of x's rows and of its independent columns."""
        columns = len(self.design.recipes)
        _check_cells(self.rows, columns)
        refuse_if_large(check, self.rows, columns, self._build_rows)

    def _build_rows(self, positions: np.ndarray) -> np.ndarray:
        some = {}
        for code, values in self.values.items():
            if not self.design.factors[code].on_cutoff:
                some[code] = values[positions]
        return _assemble(self.design.recipes, some, len(positions))


def _learn_factors(
    factors: Mapping[str, Factor], frame: pd.DataFrame, cutoffs: Sequence[Hashable] | None
) -> tuple[dict[str, np.ndarray], dict[str, object]]:
    """Each factor's values on the rows or on the cutpoints, and the contrast that it asks for."""
    values = {}
    contrasts = {}
    for code, factor in factors.items():
        if not factor.on_cutoff:
            rows = frame
        elif cutoffs is None:
            raise InputError(f"{code} has no meaning in this part of the model. Remove it.")
        else:
            rows = _cutoff_column(cutoffs)
        values[code], contrasts[code] = factor.learn(rows)
    return values, contrasts


def _cutoff_column(labels: Sequence[Hashable]) -> pd.Series:
    order = pd.Index(list(labels), tupleize_cols=False)
    return pd.Series(pd.Categorical.from_codes(range(len(order)), order, ordered=True), name=CUTOFF)


def _recipe_key(parts: list[Part]) -> Hashable:
    """The same for two recipes that give the same column."""
    return tuple(sorted((code, np.asarray(pick).tobytes()) for code, pick in parts))


def _terms_without_columns(
    terms: Sequence[tuple[str, ...]],
    column_terms: Sequence[tuple[str, ...]],
    factors: Mapping[str, Factor],
) -> list[str]:
    """The terms that got no column because one of their factors has a single level."""
    constant = set()
    for code, factor in factors.items():
        if not factor.on_cutoff and factor.levels is not None and len(factor.levels) == 1:
            constant.add(code)
    empty = [term for term in terms if constant.intersection(term) and term not in column_terms]
    return [":".join(term) for term in empty]


def _part_values(part: Part, values: Mapping[str, np.ndarray]) -> np.ndarray:
    code, pick = part
    if isinstance(pick, np.ndarray):  # a value for each level; the code -1 finds the NaN
        return np.append(pick, np.nan)[values[code]]
    return values[code][:, pick]


def _product(parts: list[Part], values: Mapping[str, np.ndarray], out: np.ndarray) -> np.ndarray:
    """Fill `out` with the product of the parts, which is 1 if there are none."""
    out[:] = _part_values(parts[0], values) if parts else 1.0
    for part in parts[1:]:
        out *= _part_values(part, values)
    return out


def _check_cells(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"The design has {rows:,} rows and {columns:,} columns, and the limit is "
            f"{MAX_CELLS:,} cells. Use fewer terms, or merge equal rows and give weights=."
        )


def _assemble(recipes: list[list[Part]], values: Mapping[str, np.ndarray], rows: int) -> np.ndarray:
    """The matrix x, with a column for each recipe."""
    _check_cells(rows, len(recipes))
    x = np.empty((rows, len(recipes)), order="F")
    for j, recipe in enumerate(recipes):
        _product(recipe, values, x[:, j])
    return x
