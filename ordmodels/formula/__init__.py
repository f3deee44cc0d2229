"""Data frame and formula in, arrays out: the only code that knows patsy and pandas dtypes."""

from ordmodels.formula.aliased import NullSpace
from ordmodels.formula.collinear import collinear_columns
from ordmodels.formula.constraints import linear_constraints
from ordmodels.formula.covariates import Covariates
from ordmodels.formula.design import Design
from ordmodels.formula.factors import Factor, as_numbers
from ordmodels.formula.frames import align, as_frame, clean, clean_frame, from_arrays, require
from ordmodels.formula.labels import factorize, match_labels
from ordmodels.formula.namespace import Namespace
from ordmodels.formula.reading import prepare, subset_mask
from ordmodels.formula.response import Response, encode_response
from ordmodels.formula.sample import Sample
from ordmodels.formula.syntax import Formula, parse, quote

__all__ = [
    "Covariates",
    "Design",
    "Factor",
    "Formula",
    "Namespace",
    "NullSpace",
    "Response",
    "Sample",
    "align",
    "as_frame",
    "as_numbers",
    "clean",
    "clean_frame",
    "collinear_columns",
    "encode_response",
    "factorize",
    "from_arrays",
    "linear_constraints",
    "match_labels",
    "parse",
    "prepare",
    "quote",
    "require",
    "subset_mask",
]
