"""Steps from one fit to the next: backward selection, and the comparison of three fits."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmodels.core.summary import Summary, frame_table
from ordmodels.errors import (
    FitError,
    InputError,
    OrdModelsWarning,
    check_fraction,
    listing,
    suggestion,
)
from ordmodels.formula import Factor, parse

if TYPE_CHECKING:
    from ordmodels.gee.model import OrdinalGEE
    from ordmodels.gee.results.base import OrdinalGEEResults

Term = tuple[str, ...]


def log_of(rows: list[tuple[Any, ...]]) -> pd.DataFrame:
    """The table of a selection's decisions."""
    return pd.DataFrame(rows, columns=["term", "action", "statistic", "df", "pvalue", "reason"])


def embedding(smaller: OrdinalGEE, larger: OrdinalGEE) -> np.ndarray:
    """The matrix that takes a model's parameters to the same predictor in a larger model."""
    old, new = smaller._names, larger._names
    if set(old) <= set(new):
        return np.eye(len(new))[:, [new.index(name) for name in old]]
    # A new term has changed how an old one is coded, so the columns must be regressed.
    columns = []
    for model in (smaller, larger):
        units = np.eye(len(model._names))
        eta = np.column_stack([model._eta(model._x, model._item, u).ravel() for u in units])
        columns.append(eta[np.isfinite(eta[:, 0])])
    scale = np.abs(columns[1]).max(axis=0)
    matrix = np.linalg.lstsq(columns[1] / scale, columns[0], rcond=None)[0] / scale[:, None]
    if not np.allclose(columns[1] @ matrix, columns[0], atol=1e-7 * np.abs(columns[0]).max()):
        raise InputError("With these terms the formula no longer contains the fitted model.")
    return matrix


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


def _test(fit: OrdinalGEEResults, term: Term) -> tuple[float, int, float]:
    columns = fit._term_columns().get(":".join(term))
    if not columns:
        return np.nan, 0, np.nan
    test = fit.wald_test(np.eye(len(fit.params))[columns])
    return float(test.statistic), int(test.df_denom), float(test.pvalue)


def backward(
    fit: OrdinalGEEResults,
    threshold: float,
    keep: str | Iterable[str],
    drop: str | Iterable[str],
    confirm: Callable[[str, float], bool] | None,
) -> OrdinalGEEResults:
    """See `OrdinalGEEResults.backward`."""
    check_fraction("threshold", threshold)
    if confirm is not None and not callable(confirm):
        raise InputError("confirm must be a function of a term and its p-value.")
    terms, factors = list(fit._sample.formula.terms), fit._sample.factors
    kept = dict.fromkeys(_find(keep, terms, "keep"), "named in keep")
    forced = _find(drop, terms, "drop")
    if both := [":".join(term) for term in forced if term in kept]:
        raise InputError(f"{listing(both)} is in both keep= and drop=. Choose one.")
    log = list(fit.steps.itertuples(index=False, name=None))
    first, options = fit, fit._fit_options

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
            term, reason = forced.pop(0), "named in drop"
        elif empty:
            term, reason = empty[0], "it has no columns"
        elif weak:
            term, reason = max(weak, key=lambda t: tests[t][2]), f"p > {threshold:g}"
            if confirm is not None and not confirm(":".join(term), tests[term][2]):
                kept[term] = "overruled by confirm"
                continue
        else:
            break
        log.append((":".join(term), "dropped", *tests[term], reason))
        terms.remove(term)
        with warnings.catch_warnings(action="ignore", category=OrdModelsWarning):
            model = fit.model._changed(terms)
            start = fit.params[fit.params.index.isin(model._names)] if fit.converged else None
            try:
                fit = model.fit(**options, start_params=start)
            except FitError as error:
                raise FitError(f"After dropping {':'.join(term)}: {error}") from error
    for term, test in tests.items():
        if test[1] and not test[2] <= threshold:
            outer = needed_by(term)
            reason = f"part of {':'.join(outer[0])}" if outer else "it has no finite test"
            log.append((":".join(term), "kept", *test, kept.get(term, reason)))
    # The last fit is made again aloud, so that its warnings reach the user.
    fit = fit.model.fit(**options) if fit._problems and fit is not first else copy.copy(fit)
    fit.steps = log_of(log)
    return fit


def _absorbed(fit: OrdinalGEEResults, term: Term) -> bool:
    """Whether the cutpoints stand for this term."""
    factors, items = fit._sample.factors, fit.model._items
    within = {"cutoff", items.name} if items.responses else {"cutoff"}
    return all(_inputs(factors[code]) <= within for code in term)


@dataclass(eq=False, repr=False)
class FitComparison:
    """One mean model fitted three ways, as `OrdinalGEEResults.compare_fits` returns it.

    Attributes
    ----------
    table : DataFrame
        ``coef`` and ``std err`` under each fit, for the mean and the association parameters.
    se_ratio : Series
        For each fit, the mean over `params` of its standard error over the independence fit's.
    fits : dict
        The results, by name.
    """

    table: pd.DataFrame
    se_ratio: pd.Series
    fits: dict[str, OrdinalGEEResults]

    def summary(self) -> Summary:
        """The table as text, HTML or LaTeX."""
        cells = pd.DataFrame(
            {
                name: [
                    "" if np.isnan(coef) else f"{coef:.4f} ({error:.4f})"
                    for coef, error in self.table[name].to_numpy()
                ]
                for name in self.fits
            },
            index=self.table.index,
        )
        cells.attrs["align"] = "right"
        ratios = self.se_ratio.drop("independence")
        notes = [
            "Standard errors are in brackets."
            + " The naive ones take answers as independent; the others are sandwiches."
            * ("naive" in self.fits),
            "Mean ratio of standard errors to those of the independence fit: "
            + ", ".join(f"{name} {ratio:.3f}" for name, ratio in ratios.items())
            + ".",
        ]
        return Summary([frame_table(cells, "One mean model, fitted in different ways")], notes)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def compare_fits(fit: OrdinalGEEResults) -> FitComparison:
    """See `OrdinalGEEResults.compare_fits`."""
    sandwich = "bias_reduced" if fit.cov_type == "bias_reduced" else "robust"
    association = fit.model.association.replace("independence", "exchangeable")
    plans = {
        "naive": ("independence", "naive"),
        "independence": ("independence", sandwich),
        association: (association, sandwich),
    }
    if fit._sample.weighted and fit._sample.weight_type == "sampling":
        del plans["naive"]
    fits = {name: fit.fit(association=a, cov_type=c) for name, (a, c) in plans.items()}
    index = [
        *fit.params.index,
        *(f"association: {n}" for n in fits[association].assoc_params.index),
    ]
    columns = {}
    for name, one in fits.items():
        columns[name, "coef"] = pd.Series([*one.params, *one.assoc_params])
        columns[name, "std err"] = pd.Series([*one.bse, *one.assoc_bse])
    ratios = {name: (one.bse / fits["independence"].bse).mean() for name, one in fits.items()}
    return FitComparison(pd.DataFrame(columns).set_axis(index), pd.Series(ratios), fits)
