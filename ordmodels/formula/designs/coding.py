"""Asks patsy how to code and name the columns of some terms, without showing it the rows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import patsy

from ordmodels.errors import InputError
from ordmodels.formula.designs.factors import Factor
from ordmodels.formula.language.expansion import MAX_COLUMNS
from ordmodels.formula.language.syntax import CUTOFF

#: One factor's share of a column: its code, and a column number (for numbers) or a value for
#: each level. The column is the product of its parts.
Part = tuple[str, int | np.ndarray]


class _StandIn:
    """A patsy factor of one row, with the type of a real one."""

    origin = None

    def __init__(self, factor: Factor, contrast: object) -> None:
        self.code = factor.code
        self.value = (
            np.zeros((1, factor.width))
            if factor.levels is None
            else patsy.builtins.C(factor.levels[:1], contrast, factor.levels)
        )

    def name(self) -> str:
        # patsy keeps this name for its own column.
        return "Q('Intercept')" if self.code == "Intercept" else self.code

    def memorize_passes_needed(self, state: object, environment: object) -> int:
        return 0

    def eval(self, state: object, data: object) -> object:
        return self.value


def code_terms(
    terms: Sequence[tuple[str, ...]], factors: Mapping[str, Factor], contrasts: Mapping[str, object]
) -> Iterator[tuple[tuple[str, ...], str, list[Part]]]:
    """Each column's term, name and parts, in patsy's order, given an intercept at each cutpoint."""
    _check_size(terms, factors)
    stand_ins = {code: _StandIn(factor, contrasts[code]) for code, factor in factors.items()}
    real = {frozenset(term): term for term in terms if not _is_intercept(term, factors)}
    implied = {frozenset(t): t for t in _implied(terms, factors) if frozenset(t) not in real}
    listed = [patsy.Term([stand_ins[code] for code in term]) for term in (real | implied).values()]
    try:
        [info] = patsy.design_matrix_builders(
            [listed], lambda: iter([{}]), patsy.EvalEnvironment([])
        )
    except patsy.PatsyError as error:
        marked = ", ".join(code for code in factors if contrasts[code] is not None)
        raise InputError(f"Cannot code {marked or 'the terms'}: {error.message}.") from error
    column_names = info.column_names  # patsy lists them anew each time
    for coded, subterms in info.term_codings.items():
        term = real.get(frozenset(factor.code for factor in coded.factors))
        if term is None:
            continue
        names = iter(column_names[info.term_slices[coded]])
        for subterm in subterms:
            choices: list[list[Part]] = [
                [
                    (factor.code, column.copy())
                    for column in subterm.contrast_matrices[factor].matrix.T
                ]
                if factor in subterm.contrast_matrices
                else [(factor.code, j) for j in range(factors[factor.code].width)]
                for factor in subterm.factors
            ]
            for parts in itertools.product(*reversed(choices)):  # the first factor runs fastest
                yield term, next(names), list(reversed(parts))


def _is_intercept(term: tuple[str, ...], factors: Mapping[str, Factor]) -> bool:
    return term == (CUTOFF,) and factors[CUTOFF].on_cutoff


def _implied(
    terms: Sequence[tuple[str, ...]], factors: Mapping[str, Factor]
) -> list[tuple[str, ...]]:
    """Terms that patsy must take as present, though they get no columns.

    They are the cutpoints, and the margins of a term with at(), which keep it treatment-coded.
    """
    implied: list[tuple[str, ...]] = [()]
    implied += [(code,) for code, f in factors.items() if f.on_cutoff and f.levels is not None]
    for term in terms:
        if any(code.startswith("at(") for code in term):
            numbers = tuple(code for code in term if factors[code].levels is None)
            labels = [code for code in term if code not in numbers]
            for size in range(len(labels)):
                implied += [numbers + some for some in itertools.combinations(labels, size)]
    return implied


def _check_size(terms: Sequence[tuple[str, ...]], factors: Mapping[str, Factor]) -> None:
    widths = {
        c: f.width if f.levels is None else max(len(f.levels) - 1, 1) for c, f in factors.items()
    }
    sizes = {term: math.prod(widths[code] for code in term) for term in terms}
    # A term also brings the columns of those of its margins that are not written out.
    seen = {frozenset(term) for term in (*terms, *_implied(terms, factors))}
    total = sum(sizes.values())
    for term in terms:
        labels = [c for c in term if len(factors[c].levels or ()) > 1]
        counts = range(1, len(labels) + 1)
        for gone in itertools.chain(*(itertools.combinations(labels, k) for k in counts)):
            if total > MAX_COLUMNS:
                break
            if (margin := frozenset(term).difference(gone)) not in seen:
                seen.add(margin)
                sizes[term] += (size := math.prod(widths[code] for code in margin))
                total += size
    if sum(sizes.values()) > MAX_COLUMNS:
        largest = max(sizes, key=sizes.__getitem__)
        raise InputError(
            f"The formula makes at least {sum(sizes.values()):,} columns, and the limit is "
            f"{MAX_COLUMNS:,}. The largest term is {':'.join(largest)}, with {sizes[largest]:,}. "
            "Drop it, or merge its factors' levels."
        )
