"""Data frame and formula in, arrays out: the only code that knows patsy and pandas dtypes."""

from ordmodels.formula.columns.frames import (
    align,
    as_frame,
    clean,
    clean_frame,
    from_arrays,
    require,
)
from ordmodels.formula.columns.labels import factorize, match_labels
from ordmodels.formula.columns.scale import ResponseScale
from ordmodels.formula.designs.collinear import collinear_columns
from ordmodels.formula.designs.covariates import Covariates
from ordmodels.formula.designs.design import Design
from ordmodels.formula.designs.factors import Factor, as_numbers
from ordmodels.formula.designs.null_space import NullSpace
from ordmodels.formula.evaluation.namespace import Namespace
from ordmodels.formula.language.hypotheses import linear_constraints
from ordmodels.formula.language.syntax import Formula, parse, quote
from ordmodels.formula.rows.reading import prepare
from ordmodels.formula.rows.response import Response, encode_response
from ordmodels.formula.rows.sample import Sample
from ordmodels.formula.rows.subsets import subset_mask

__all__ = [
    "Covariates",
    "Design",
    "Factor",
    "Formula",
    "Namespace",
    "NullSpace",
    "Response",
    "ResponseScale",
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
