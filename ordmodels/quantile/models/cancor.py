"""`cancor`: how many linear combinations of the covariates a response depends on, and which."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ordmodels.core.results import Results, spread
from ordmodels.errors import InputError, NotApplicableError, check_choice
from ordmodels.formula import Response, Sample, as_numbers, prepare
from ordmodels.quantile.kernel.canonical import Canonical, canonical_correlations
from ordmodels.quantile.kernel.jitter import effective_size
from ordmodels.quantile.kernel.ranks import Array
from ordmodels.quantile.spec import IndexModel, jitter_options, jittered_cancor

_MOST_LEVELS = 12


def cancor(
    formula: str,
    data: Any,
    *,
    knots: int = 4,
    order: int = 3,
    alpha: float = 0.05,
    response: str = "auto",
    jitters: int = 10,
    random_state: Any = None,
    levels: Any = None,
    weights: Any = None,
    weight_type: str = "frequency",
    subset: Any = None,
    missing: str = "drop",
    namespace: Any = None,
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
    levels, weights, weight_type, subset, missing, namespace
        See :doc:`/formulas`.

    Returns
    -------
    CancorResults
    """
    model = Cancor.from_formula(
        formula,
        data,
        knots=knots,
        order=order,
        alpha=alpha,
        response=response,
        levels=levels,
        weights=weights,
        weight_type=weight_type,
        subset=subset,
        missing=missing,
        namespace=namespace,
    )
    return model.fit(jitters=jitters, random_state=random_state)


class Cancor(IndexModel):
    """The model behind `cancor`. It takes the same keywords, but for those of `fit`."""

    def _setup(
        self,
        formula: str,
        data: Any,
        *,
        knots: int = 4,
        order: int = 3,
        alpha: float = 0.05,
        response: str = "auto",
        **common: Any,
    ) -> None:
        check_choice("response", response, ("auto", "ordinal", "continuous"))
        has_levels = common.get("levels") is not None
        if has_levels and response == "continuous":
            raise InputError(
                'levels= orders an ordinal response. Drop it, or response="continuous".'
            )
        if not has_levels and response != "ordinal":
            sample = prepare(formula, data, response="raw", **common)
            values = _continuous_values(sample, insist=response == "continuous")
            if values is not None:
                sample.y, self._sample = values, sample
        if "_sample" not in vars(self):
            self._sample = prepare(formula, data, **common)
        self._set_design(knots, order, alpha)

    def fit(self, *, jitters: int = 10, random_state: Any = None) -> CancorResults:
        """Fit the model. The options are those of `cancor`."""
        options, sample = jitter_options(jitters, random_state), self._sample
        if sample.responses:
            found = jittered_cancor(self._rows(), self._spline, jitters, options["random_state"])
        else:
            x, weights = self._design.build(sample.frame), sample.weights
            size = sample.total_weight if self._frequency else effective_size(weights)
            found = canonical_correlations(x, [sample.y], weights, *self._spline, size=size)
        return CancorResults(self, found, options)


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


def sequential_tests(found: Canonical) -> pd.DataFrame:
    """Row s tests that s indices are enough, and shows the next correlation."""
    columns = {
        "correlation": found.correlations,
        "statistic": found.statistics,
        "df": found.df,
        "pvalue": found.pvalues,
    }
    return pd.DataFrame(columns).rename_axis("indices")


class CancorResults(Results):
    """Canonical directions, their correlations, and the tests of how many are needed.

    Attributes
    ----------
    params : Series
        `directions` in one column, named as in ``index1:age``.
    """

    _title = "Canonical Correlation Dimension Reduction"
    _no_cov = "CANCOR gives no standard errors. Its tests of the number of indices are in .tests."

    def __init__(self, model: Cancor, found: Canonical, options: dict[str, Any]) -> None:
        self._found = found
        names = [f"{index}:{name}" for index in self._labels for name in model._design.names]
        super().__init__(model, pd.Series(found.directions.T.ravel(), names), fit_options=options)

    @property
    def _labels(self) -> list[str]:
        return [f"index{k + 1}" for k in range(len(self._found.correlations))]

    @property
    def _response(self) -> Response:
        if not self._sample.responses:
            raise NotApplicableError("The response is continuous, so it has no levels.")
        return self._sample.response

    @property
    def n_indices(self) -> int:
        """The smallest number of indices that the tests accept. It can be 0."""
        return self._found.dimension(self.model._alpha)

    @property
    def correlations(self) -> pd.Series:
        """The canonical correlations, largest first."""
        return pd.Series(self._found.correlations, self._labels, name="correlation", copy=True)

    @property
    def directions(self) -> pd.DataFrame:
        """A column for each index. Indices have variance 1, and rise with the response."""
        return pd.DataFrame(self._found.directions.copy(), self.model._design.names, self._labels)

    @property
    def tests(self) -> pd.DataFrame:
        """The sequential tests: row s tests that s indices are enough.

        Its ``correlation`` is the largest of those that the hypothesis sets to zero.
        """
        return sequential_tests(self._found)

    def transform(self, data: Any = None) -> pd.DataFrame:
        """Every index, centred, for new rows or for those that were fitted."""
        frame, index, usable = self._new_rows(data)
        scores = (self.model._design.build(frame) - self._found.centre) @ self._found.directions
        return spread(pd.DataFrame(scores, columns=self._labels), usable, index)

    def predict(self, data: Any = None, which: str = "prob") -> pd.DataFrame:
        """Not available: `transform` gives the indices, and `torque` predicts from them."""
        raise NotApplicableError(
            "CANCOR finds directions and predicts nothing. Use transform(data) for the indices, "
            "or fit torque to predict."
        )

    def _facts(self) -> list[tuple[str, Any]]:
        model = self.model
        facts = [("Response", "ordinal" if self._sample.responses else "continuous")]
        if self._sample.responses:
            facts.append(("Jitters", self._fit_options["jitters"]))
        spline = [("Inner knots", model._knots), ("Spline order", model._order)]
        return [*facts, *spline, ("Indices found", self.n_indices)]

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        shown = self.directions.iloc[:, : max(self.n_indices, 1)]
        return [("Tests that so many indices are enough", self.tests), ("Directions", shown)]

    def _notes(self) -> list[str]:
        notes = [
            "Each index x'b has the highest correlation with a spline of the response, among "
            "those uncorrelated with the earlier ones. It has variance 1.",
            "A positive coefficient raises the index, which is turned to rise with the response.",
            f"The indices found are the fewest that are not rejected at {self.model._alpha:g}.",
        ]
        if self._sample.weighted and not self.model._frequency:
            notes.append(f"The tests use the weights' effective size, {self._found.size:.1f} rows.")
        return notes
