"""Backward selection by Wald tests."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ordmodels.core.inference.term_notes import lowered_df, warn_of_partial_tests
from ordmodels.errors import (
    FitError,
    InputError,
    OrdModelsWarning,
    check_fraction,
    listing,
    silenced,
    suggestion,
)
from ordmodels.formula import Factor, parse
from ordmodels.gee.fitting import fit_spec
from ordmodels.gee.reading.spec import Term
from ordmodels.gee.results.fitted import STEP_COLUMNS, GEEFit


def _inputs(factor: Factor) -> set[str]:
    return {"cutoff"} if factor.on_cutoff else set(factor.variables)


def _contains(outer: Term, inner: Term, factors: dict[str, Factor]) -> bool:
    """Whether `inner` is marginal to `outer`. A column is marginal to any function of it."""

    def covered(code: str) -> bool:
        plain = factors[code].is_column or code.startswith("C(") or code == "cutoff"
        return code in outer or (
            plain and any(_inputs(factors[code]) <= _inputs(factors[other]) for other in outer)
        )

    return all(map(covered, inner))


def _find(names: str | Iterable[str], terms: list[Term], option: str) -> list[Term]:
    """The model's terms that `names` spell, in any order of their factors."""
    found = []
    for name in [names] if isinstance(names, str) else names:
        for wanted in parse(f"~ {name}").terms:
            spelled = {code.replace('"', "'") for code in wanted}
            same = [t for t in terms if {code.replace('"', "'") for code in t} == spelled]
            if not same:
                known = [":".join(term) for term in terms]
                hint = suggestion(":".join(wanted), known) or f" They are {listing(known, 12)}."
                raise InputError(f"{option}= names {':'.join(wanted)!r}, not a term.{hint}")
            found += same
    return list(dict.fromkeys(found))


def _lowered(fit: GEEFit, term: Term, df: int) -> str:
    """What the test on which a term is dropped leaves out, if anything."""
    name = ":".join(term)
    full = len(fit.terms().get(name, [])) + fit.lost_columns().get(name, 0)
    return lowered_df(df, full, "the data determine no more") if df else ""


def _test(fit: GEEFit, term: Term) -> tuple[float, int, float]:
    columns = fit.terms().get(":".join(term))
    if not columns:
        return np.nan, 0, np.nan
    test, df = fit.covariance.part(columns).wald(fit.params.to_numpy()[columns], len(columns))
    return float(test.statistic), df, float(test.pvalue)


def backward(
    fit: GEEFit,
    threshold: float,
    keep: str | Iterable[str],
    drop: str | Iterable[str],
    confirm: Callable[[str, float], bool] | None,
) -> GEEFit:
    """See `OrdinalGEEResults.backward`."""
    check_fraction("threshold", threshold)
    if confirm is not None and not callable(confirm):
        raise InputError("confirm must be a function of a term and its p-value.")
    terms = list(fit.sample.formula.terms)
    factors = fit.sample.factors
    kept = dict.fromkeys(_find(keep, terms, "keep"), "named in keep")
    forced = _find(drop, terms, "drop")
    both = [":".join(term) for term in forced if term in kept]
    if both:
        raise InputError(f"{listing(both)} is in both keep= and drop=. Choose one.")
    log = list(fit.steps.itertuples(index=False, name=None))
    lowered: dict[str, str] = {}
    first = fit
    options = fit.options

    def needed_by(term: Term) -> list[Term]:
        return [
            other
            for other in terms
            if _contains(other, term, factors) and not _contains(term, other, factors)
        ]

    while True:
        tests = {term: _test(fit, term) for term in terms}
        free = [term for term in terms if term not in kept and not needed_by(term)]
        empty = [term for term in free if not tests[term][1] and not _absorbed(fit, term)]
        weak = [term for term in free if tests[term][2] > threshold]
        if forced:
            term = forced.pop(0)
            reason = "named in drop"
        elif empty:
            term = empty[0]
            reason = "it has no columns"
        elif weak:
            term = max(weak, key=lambda t: tests[t][2])
            reason = f"p > {threshold:g}"
            if confirm is not None and not confirm(":".join(term), tests[term][2]):
                kept[term] = "overruled by confirm"
                continue
        else:
            break
        log.append((":".join(term), "dropped", *tests[term], reason))
        lowered[":".join(term)] = _lowered(fit, term, tests[term][1])
        terms.remove(term)
        with silenced(OrdModelsWarning):
            spec = fit.spec.changed(terms)
            start = fit.params[fit.params.index.isin(spec.names)] if fit.converged else None
            try:
                fit = fit_spec(spec, **options, start=start)
            except FitError as error:
                raise FitError(f"After dropping {':'.join(term)}: {error}") from error
    for term, test in tests.items():
        if test[1] and not test[2] <= threshold:
            outer = needed_by(term)
            reason = f"part of {':'.join(outer[0])}" if outer else "it has no finite test"
            log.append((":".join(term), "kept", *test, kept.get(term, reason)))
    warn_of_partial_tests("Backward selection", lowered)
    # The last fit is made again aloud, so that its warnings reach the user.
    if fit.problems and fit is not first:
        fit = fit_spec(fit.spec, **options, start=None)
    spec = copy.copy(fit.spec)
    spec.selected = fit.spec.selected or bool(log)
    return replace(fit, spec=spec, steps=pd.DataFrame(log, columns=STEP_COLUMNS))


def _absorbed(fit: GEEFit, term: Term) -> bool:
    """Whether the cutpoints stand for this term."""
    factors = fit.sample.factors
    items = fit.spec.items
    within = {"cutoff", items.name} if items.responses else {"cutoff"}
    return all(_inputs(factors[code]) <= within for code in term)
