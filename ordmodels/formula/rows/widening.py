"""Further terms for the rows that a model was fitted on."""

from __future__ import annotations

import copy

import pandas as pd

from ordmodels.aliases import Names
from ordmodels.errors import InputError, counted
from ordmodels.formula.designs.factors import Factor
from ordmodels.formula.evaluation.namespace import caller_names
from ordmodels.formula.language.syntax import parse
from ordmodels.formula.rows.data_checks import check_covariates
from ordmodels.formula.rows.sample import Sample

Term = tuple[str, ...]


def candidates(sample: Sample, terms: object) -> list[Term]:
    """The terms of a text, or of a list of them, that the sample's formula lacks."""
    texts = list(terms) if isinstance(terms, list | tuple) else [terms]
    if not texts or not all(isinstance(text, str) for text in texts):
        raise InputError(f'terms must be text such as "age + sex:trt", not {terms!r}.')
    right_sides = [str(text).split("~")[-1] for text in texts]
    named = parse("~" + " + ".join(right_sides)).terms
    present = [set(term) for term in sample.formula.terms]
    new = [term for term in named if set(term) not in present]
    if not new:
        raise InputError(f"{terms!r} adds nothing to the model. Name terms that it lacks.")
    return new


def widened(sample: Sample, terms: list[Term]) -> Sample:
    """The same rows, with the factors and columns that `terms` need."""
    wider = copy.copy(sample)
    wider.factors = dict(sample.factors)
    wider.frame = sample.frame.copy(deep=False)
    wider.notes = list(sample.notes)
    remembered: dict[str, object] = {}
    for factor in sample.factors.values():
        remembered.update(factor.namespace)
    names = caller_names(remembered)
    answers = set()
    for code in sample.formula.responses:
        answers.update(sample.factors[code].variables)

    codes = dict.fromkeys(code for term in terms for code in term)
    for code in codes:
        if code not in wider.factors:
            wider.factors[code] = _new_factor(code, sample, names)
        factor = wider.factors[code]
        if answers.intersection(factor.variables):
            raise InputError(f"{code} reads the response, so it cannot be a term.")
        for name in factor.variables:
            wider.frame[name] = _fitted_column(sample, name, complete=name in factor.required)
    check_covariates(wider, [wider.factors[code] for code in codes if code not in sample.factors])
    return wider


def _new_factor(code: str, sample: Sample, names: Names) -> Factor:
    """A factor of the fitted columns and, unless the model was loaded, of the user's others."""
    columns = list(sample.frame)
    if sample.source is not None:
        columns += list(sample.source)
    try:
        return Factor(code, list(dict.fromkeys(columns)), names)
    except InputError as error:
        if sample.source is not None:
            raise
        raise InputError(f"{error} A saved model keeps only the columns that it uses.") from error


def _fitted_column(sample: Sample, name: str, complete: bool) -> pd.Series:
    """A column in the fitted rows. If it must be `complete`, a missing value is refused."""
    column = sample.lookup(name, "terms")
    gaps = int(column.isna().sum())
    if complete and gaps:
        raise InputError(
            f"{name!r} is missing in {counted(gaps, 'fitted row')}. Fit the model without "
            f"those rows first: subset=data[{name!r}].notna()."
        )
    return column
