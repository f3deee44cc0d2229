"""The incidental parameter problem: a coefficient for each of many small groups."""

from __future__ import annotations

from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.covariance import Clusters
from ordmodels.formula import Design, Factor, quote

#: A term is reported if it has this many levels, with no more than `_FEW_ROWS` for each on average.
_MANY_LEVELS = 20
_FEW_ROWS = 10


def dummy_for_each_person(fit: Fitted, clusters: Clusters | None) -> str:
    """A warning if a factor has so few rows a level that all the estimates are biased.

    With T rows a level the slopes are too large by the order of 1/T, however many levels there are
    (Neyman and Scott's problem). The remedy is Mundlak's correlated random effects.
    """
    if not fit.has("checks of fit") or fit.has("nests") or fit.options.get("bias_reduction"):
        return ""
    for design in fit.designs().values():
        for term, columns in design.terms.items():
            levels = len(set(design.row_column[columns].tolist())) + 1
            rows = fit.n_effective / levels
            if levels < _MANY_LEVELS or rows > _FEW_ROWS:
                continue
            factor = _largest_factor(design, design.column_terms[columns[0]])
            if factor is not None:
                return (
                    f"{term} has coefficients for {levels:,} levels, with only {rows:.2g} rows for "
                    "each. That biases all the slopes away from zero, and more such levels do not "
                    f"help (the incidental parameter problem). {_remedy(fit, factor)}"
                )
    return ""


def _largest_factor(design: Design, term: tuple[str, ...]) -> Factor | None:
    """The term's factor with the most levels, if that has many."""
    factors = [design.factors[code] for code in term if not design.factors[code].on_cutoff]
    largest = max(factors, key=lambda factor: len(factor.levels or []))
    if len(largest.levels or []) < _MANY_LEVELS or not largest.variables:
        return None
    return largest


def _remedy(fit: Fitted, factor: Factor) -> str:
    column = factor.variables[0]
    means = f"add the covariates' means within each {column!r} as terms"
    if not fit.response.ordered:
        return f"Drop the term, {means}, and cluster the standard errors by it."
    mixed = f"clmm with (1 | {quote(column)}) in its place, and {means}"
    if fit.has("continuous response"):
        return f"Group the response into levels, fit {mixed}."
    return f"Fit {mixed}."
