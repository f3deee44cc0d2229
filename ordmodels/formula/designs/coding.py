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
#: A term, as its factors' code.
Term = tuple[str, ...]


class _StandIn:
    """A patsy factor of one row, with the type of a real one."""

    origin = None

    def __init__(self, factor: Factor, contrast: object) -> None:
        self.code = factor.code
        if factor.levels is None:
            self.value = np.zeros((1, factor.width))
        else:
            self.value = patsy.builtins.C(factor.levels[:1], contrast, factor.levels)

    def name(self) -> str:
        # patsy keeps this name for its own column.
        return "Q('Intercept')" if self.code == "Intercept" else self.code

    def memorize_passes_needed(self, state: object, environment: object) -> int:
        return 0

    def eval(self, state: object, data: object) -> object:
        return self.value


def code_terms(
    terms: Sequence[Term], factors: Mapping[str, Factor], contrasts: Mapping[str, object]
) -> Iterator[tuple[Term, str, list[Part]]]:
    """Each column's term, name and parts, in patsy's order, given an intercept at each cutpoint."""
    _check_size(terms, factors)
    if all(len(term) == 1 and _is_plain_number(factors[term[0]]) for term in terms):
        # There is nothing to code, and patsy would take longer than a pass over many rows.
        for number in dict.fromkeys(terms):
            yield number, number[0], [(number[0], 0)]
        return
    real = {frozenset(term): term for term in terms if not _is_intercept(term, factors)}
    implied = {frozenset(t): t for t in _implied(terms, factors) if frozenset(t) not in real}
    info = _ask_patsy([*real.values(), *implied.values()], factors, contrasts)
    column_names = info.column_names  # patsy lists them anew each time
    for coded, subterms in info.term_codings.items():
        term = real.get(frozenset(factor.code for factor in coded.factors))
        if term is None:
            continue
        names = column_names[info.term_slices[coded]]
        columns = [parts for subterm in subterms for parts in _columns_of(subterm, factors)]
        for name, parts in zip(names, columns, strict=True):
            yield term, name, parts


def _is_plain_number(factor: Factor) -> bool:
    """Whether a factor is one column of numbers, which is named by its code."""
    is_number = factor.levels is None and factor.width == 1
    return is_number and not factor.on_cutoff and factor.code != "Intercept"


def _ask_patsy(
    terms: Sequence[Term], factors: Mapping[str, Factor], contrasts: Mapping[str, object]
) -> patsy.DesignInfo:
    stand_ins = {code: _StandIn(factor, contrasts[code]) for code, factor in factors.items()}
    listed = [patsy.Term([stand_ins[code] for code in term]) for term in terms]
    try:
        [info] = patsy.design_matrix_builders(
            [listed], lambda: iter([{}]), patsy.EvalEnvironment([])
        )
    except patsy.PatsyError as error:
        marked = ", ".join(code for code in factors if contrasts[code] is not None)
        raise InputError(f"Cannot code {marked or 'the terms'}: {error.message}.") from error
    return info


def _columns_of(subterm: patsy.SubtermInfo, factors: Mapping[str, Factor]) -> Iterator[list[Part]]:
    """The parts of each column of a subterm. The first factor runs fastest."""
    choices: list[list[Part]] = []
    for factor in subterm.factors:
        if factor in subterm.contrast_matrices:
            contrast = subterm.contrast_matrices[factor].matrix
            choices.append([(factor.code, column.copy()) for column in contrast.T])
        else:
            choices.append([(factor.code, j) for j in range(factors[factor.code].width)])
    for parts in itertools.product(*reversed(choices)):
        yield list(reversed(parts))


def _is_intercept(term: Term, factors: Mapping[str, Factor]) -> bool:
    return term == (CUTOFF,) and factors[CUTOFF].on_cutoff


def _implied(terms: Sequence[Term], factors: Mapping[str, Factor]) -> list[Term]:
    """Terms that patsy must take as present, though they get no columns.

    They are the cutpoints, and the margins of a term with at(), which keep it treatment-coded.
    """
    implied: list[Term] = [()]
    for code, factor in factors.items():
        if factor.on_cutoff and factor.levels is not None:
            implied.append((code,))
    for term in terms:
        if any(code.startswith("at(") for code in term):
            numbers = tuple(code for code in term if factors[code].levels is None)
            labels = [code for code in term if code not in numbers]
            for size in range(len(labels)):
                implied += [numbers + some for some in itertools.combinations(labels, size)]
    return implied


def _check_size(terms: Sequence[Term], factors: Mapping[str, Factor]) -> None:
    sizes = _count_columns(terms, factors)
    total = sum(sizes.values())
    if total > MAX_COLUMNS:
        largest = max(sizes, key=lambda term: sizes[term])
        raise InputError(
            f"The formula makes at least {total:,} columns, and the limit is "
            f"{MAX_COLUMNS:,}. The largest term is {':'.join(largest)}, with {sizes[largest]:,}. "
            "Drop it, or merge its factors' levels."
        )


def _count_columns(terms: Sequence[Term], factors: Mapping[str, Factor]) -> dict[Term, int]:
    """How many columns each term makes. The count stops once it is past the limit."""
    widths = {}
    for code, factor in factors.items():
        widths[code] = factor.width if factor.levels is None else max(len(factor.levels) - 1, 1)
    sizes = {term: math.prod(widths[code] for code in term) for term in terms}
    total = sum(sizes.values())
    # A term also brings the columns of those of its margins that are not written out.
    seen = {frozenset(term) for term in (*terms, *_implied(terms, factors))}
    for term in terms:
        for margin in _margins(term, factors):
            if total > MAX_COLUMNS:
                return sizes
            if margin not in seen:
                seen.add(margin)
                size = math.prod(widths[code] for code in margin)
                sizes[term] += size
                total += size
    return sizes


def _margins(term: Term, factors: Mapping[str, Factor]) -> Iterator[frozenset[str]]:
    """What is left of a term without one or more of its factors that have several levels."""
    labelled = [code for code in term if len(factors[code].levels or ()) > 1]
    for count in range(1, len(labelled) + 1):
        for gone in itertools.combinations(labelled, count):
            yield frozenset(term).difference(gone)
