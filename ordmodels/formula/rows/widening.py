"""Further terms for the rows that a model was fitted on."""

from __future__ import annotations

import copy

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
    named = parse("~" + " + ".join(str(text).split("~")[-1] for text in texts)).terms
    new = [term for term in named if set(term) not in map(set, sample.formula.terms)]
    if not new:
        raise InputError(f"{terms!r} adds nothing to the model. Name terms that it lacks.")
    return new


def widened(sample: Sample, terms: list[Term]) -> Sample:
    """The same rows, with the factors and columns that `terms` need."""
    wider = copy.copy(sample)
    wider.factors, wider.frame = dict(sample.factors), sample.frame.copy(deep=False)
    wider.notes = list(sample.notes)
    scope = caller_names({k: v for f in sample.factors.values() for k, v in f.namespace.items()})
    columns = [*sample.frame, *(() if sample.source is None else sample.source)]
    answers = {v for code in sample.formula.responses for v in sample.factors[code].variables}
    codes = dict.fromkeys(code for term in terms for code in term)
    for code in codes:
        if code not in wider.factors:
            try:
                wider.factors[code] = Factor(code, list(dict.fromkeys(columns)), scope)
            except InputError as error:
                saved = " A saved model keeps only the columns that it uses."
                raise InputError(f"{error}{saved * (sample.source is None)}") from error
        factor = wider.factors[code]
        if answers.intersection(factor.variables):
            raise InputError(f"{code} reads the response, so it cannot be a term.")
        for name in factor.variables:
            wider.frame[name] = column = sample.lookup(name, "terms")
            if name in factor.required and (gaps := int(column.isna().sum())):
                raise InputError(
                    f"{name!r} is missing in {counted(gaps, 'fitted row')}. Fit the model without "
                    f"those rows first: subset=data[{name!r}].notna()."
                )
    check_covariates(wider, [wider.factors[code] for code in codes if code not in sample.factors])
    return wider
