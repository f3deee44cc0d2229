"""`cancor`: how many linear combinations of the covariates a response depends on, and which."""

from __future__ import annotations

from typing import Literal, TypeAlias, Unpack, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import (
    Array,
    Column,
    Common,
    Data,
    Levels,
    Missing,
    Names,
    NaValues,
    Seed,
    WeightType,
)
from ordmodels.core.ending import end_fit
from ordmodels.core.features.declarations import DECLARATIONS
from ordmodels.core.features.keywords import model_function
from ordmodels.core.features.needs import Need
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.model import Model, fit_from, fit_method
from ordmodels.errors import InputError, check_choice
from ordmodels.formula import Sample, as_numbers, prepare
from ordmodels.formula.rows.data_checks import check_responses
from ordmodels.quantile.kernel.canonical import canonical_correlations
from ordmodels.quantile.reading import IndexSpec, jitter_options, sample_size
from ordmodels.quantile.results.cancor import CancorFit, CancorResults

ResponseKind: TypeAlias = Literal["auto", "ordinal", "continuous"]
_MOST_LEVELS = 12
_NONE = Covariance(why_not=DECLARATIONS["cancor"].lacks[Need.ERRORS])


@model_function
def cancor(
    formula: str,
    data: Data,
    *,
    knots: int = 4,
    order: int = 3,
    alpha: float = 0.05,
    response: ResponseKind = "auto",
    jitters: int = 10,
    random_state: Seed = None,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
) -> CancorResults:
    """Find the linear combinations of the covariates that a response depends on.

    They are the canonical directions between the covariates and a B-spline basis of the
    response. Sequential chi-squared tests say how many are needed.

    Parameters
    ----------
    formula : str
        ``"y ~ x1 + x2"``.
    data : DataFrame
        The rows.
    knots : int
        The number of inner knots, placed at evenly spaced quantiles of the response.
    order : int
        The splines' order: 3 is quadratic. Order 1 gives sliced inverse regression.
    alpha : float
        The level of each test.
    response : {"auto", "ordinal", "continuous"}
        An ordinal response is jittered. "auto" takes numbers with more than 12 distinct values
        as continuous, unless they are an ordered Categorical or `levels` is given.
    jitters : int
        The number of jitters of an ordinal response to average over.
    random_state : int or numpy.random.Generator, optional
        The seed of the jitters.
    levels, weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`.

    Returns
    -------
    CancorResults

    Examples
    --------
    >>> import ordmodels as om
    >>> data = om.datasets.simulate_torque("two_index", n=1000, random_state=0)
    >>> reduced = om.cancor("y ~ x1 + x2 + x3 + x4", data, random_state=0)
    >>> reduced.n_indices, reduced.correlations.head(2).round(1).tolist()
    (2, [0.9, 0.2])
    """
    return fit_from(Cancor, locals())


class Cancor(Model, tag="quantile.cancor_model"):
    """The model behind `cancor`. It takes the same keywords."""

    _spec: IndexSpec

    def _setup(
        self,
        formula: str,
        data: Data,
        *,
        knots: int = 4,
        order: int = 3,
        alpha: float = 0.05,
        response: ResponseKind = "auto",
        **common: Unpack[Common],
    ) -> None:
        check_choice("response", response, get_args(ResponseKind))
        has_levels = common.get("levels") is not None
        if has_levels and response == "continuous":
            raise InputError(
                'levels= orders an ordinal response. Drop it, or response="continuous".'
            )
        values = None
        if not has_levels and response != "ordinal":
            self._sample = prepare(formula, data, response="raw", **common)
            values = _continuous_values(self._sample, insist=response == "continuous")
        if values is None:
            self._sample = prepare(formula, data, **common)
        else:
            self._sample.y = values
            check_responses(self._sample)
        self._spec = IndexSpec.read(self._sample, knots, order, alpha)

    @fit_method
    def fit(self, *, jitters: int = 10, random_state: Seed = None) -> CancorResults:
        """Fit the model. The options are those of `cancor`."""
        options = jitter_options(jitters, random_state)
        sample = self._sample
        spec = self._spec
        if sample.responses:
            found = spec.cancor(spec.rows(sample, sample.weights), jitters, options["random_state"])
        else:
            x = spec.design.build(sample.frame)
            y = sample.y
            size = sample_size(sample)
            found = canonical_correlations(x, [y], sample.weights, spec.knots, spec.order, size)
        names = [f"{index}:{name}" for index in found.labels for name in spec.design.names]
        params = pd.Series(found.directions.T.ravel(), names)
        fit = CancorFit(
            sample=sample, params=params, covariance=_NONE, options=options, spec=spec, found=found
        )
        end_fit(fit)
        return CancorResults(self, fit)


def _continuous_values(sample: Sample, *, insist: bool) -> Array | None:
    """The response as numbers, or None if it is to be read as ordinal."""
    target = sample.factors[sample.formula.responses[0]]
    column = target.column(sample.frame)
    target.check_defined(column.isna().to_numpy())
    few = column.nunique() <= _MOST_LEVELS
    if not insist and (few or getattr(column.dtype, "ordered", False)):
        return None
    if not insist and pd.to_numeric(column.astype(object), errors="coerce").isna().all():
        return None
    values = as_numbers(column, f"The response {target.name!r}")
    if np.ptp(values) == 0:
        raise InputError(
            f"The response {target.name!r} is constant in the rows used. Check subset=."
        )
    return values
