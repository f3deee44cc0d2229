"""`two_index`: the joint estimator of the two-index model."""

from __future__ import annotations

import math
import numbers
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from ordmodels.aliases import (
    Array,
    Column,
    Common,
    CovType,
    Data,
    Levels,
    Missing,
    Names,
    NaValues,
    WeightType,
)
from ordmodels.core.ending import end_fit
from ordmodels.core.features.keywords import model_function
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.inference.precision import warn_of_lost_digits
from ordmodels.core.inference.root import Root
from ordmodels.core.links import Link, LinkLike, get_link
from ordmodels.core.model import Model, fit_from, fit_method
from ordmodels.errors import (
    ConvergenceWarning,
    FitError,
    InputError,
    check_count,
    check_fraction,
    counted,
    listing,
)
from ordmodels.formula import Design, prepare
from ordmodels.glm.kernel.basis import invert_triangle, whiten
from ordmodels.glm.kernel.fitting import MAXITER, fit_problem
from ordmodels.glm.kernel.problem import Problem, Structure
from ordmodels.twoindex.kernel.fitting import SEGMENTS, Peak, Search, begin
from ordmodels.twoindex.kernel.second import score_test
from ordmodels.twoindex.results.base import TwoIndexResults
from ordmodels.twoindex.results.fitted import INDICES, Scales, TwoIndexFit

_MOST_COLUMNS = 200


@model_function
def two_index(
    formula: str,
    data: Data,
    *,
    link: LinkLike = "probit",
    smoothing: float | Literal["auto"] = "auto",
    alpha: float = 0.05,
    cov_type: CovType | None = None,
    groups: Column | None = None,
    maxiter: int = MAXITER,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
) -> TwoIndexResults:
    """Fit an ordinal response that depends on two different combinations of the covariates.

    The model is P(Y ≤ c | x) = F(h(θ[c] − x'b1) − x'b2), with h an unknown rising function. It is
    that of Hong and Zhou (2013), with both indices estimated together by penalised likelihood.
    A positive coefficient in either index points to higher levels.

    Parameters
    ----------
    formula : str
        ``"y ~ x1 + x2"``. The response needs three levels, and the design two columns.
    data : DataFrame
        The rows.
    link : str or Link
        F, as in `clm`.
    smoothing : float or "auto"
        The weight of the penalty on h's bends. "auto" chooses it by marginal likelihood, and
        takes a fifth of that where there is a second index, so as not to bias the directions.
    alpha : float
        The level of the test for a second index.
    cov_type, groups, maxiter
        As in `clm`. The test for a second index follows the covariance.
    levels, weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`.

    Returns
    -------
    TwoIndexResults

    Examples
    --------
    >>> import ordmodels as om
    >>> data = om.datasets.simulate_torque("two_index", n=1000, random_state=0)
    >>> fit = om.two_index("y ~ x1 + x2 + x3 + x4", data)
    >>> fit.has_second_index
    True
    >>> fit.directions.loc[["x3", "x4"], "index2"].round(1).tolist()
    [0.7, -0.7]
    """
    return fit_from(TwoIndex, locals())


class TwoIndex(Model, tag="twoindex.model"):
    """The model behind `two_index`. It takes the same keywords."""

    _design: Design
    _link: Link

    def _setup(
        self,
        formula: str,
        data: Data,
        *,
        link: LinkLike = "probit",
        groups: Column | None = None,
        **common: Unpack[Common],
    ) -> None:
        self._link = get_link(link)
        self._sample = sample = prepare(formula, data, columns={"groups": groups}, **common)
        self._design = sample.design()[0]
        if len(sample.response.levels) < 3:
            raise InputError(
                f"{sample.response.name!r} has two levels, and two indices can be told apart only "
                "with three or more. Use clm."
            )
        if not 2 <= (width := len(self._design.names)) <= _MOST_COLUMNS:
            remedy = "Add a covariate, or use clm." if width < 2 else "Use fewer terms."
            raise InputError(
                f"Two indices need from 2 to {_MOST_COLUMNS} covariate columns, and "
                f"{sample.formula.text!r} has {width}. {remedy}"
            )

    @fit_method
    def fit(
        self,
        *,
        smoothing: float | Literal["auto"] = "auto",
        alpha: float = 0.05,
        cov_type: CovType | None = None,
        groups: Column | None = None,
        maxiter: int = MAXITER,
    ) -> TwoIndexResults:
        """Fit the model. The options are those of `two_index`."""
        sample, design, link = self._sample, self._design, self._link
        weight, chosen = _read_smoothing(smoothing), Covariance.chosen(sample, cov_type, groups)
        options: dict[str, object] = {
            "smoothing": smoothing,
            "alpha": check_fraction("alpha", alpha),
        }
        options |= {"cov_type": chosen.kind, "maxiter": check_count("maxiter", maxiter)}
        x, y, w = design.build(sample.frame), sample.y, sample.weights
        # The penalty is weighed against the information, which sampling weights do not add to.
        unit = float(w.sum() / (w @ w)) if chosen.sampling else 1.0
        self._check_rows(x, unit)
        basis, r, kept = whiten(x, np.arange(x.shape[1]), np.arange(len(y)), w)
        if len(kept) <= x.shape[1]:
            raise FitError("The covariates are all but collinear. Remove one, or centre them.")
        search, straight = begin(basis[1:], y, w * unit, link, maxiter)
        likelihood, scales = (
            search.likelihood,
            Scales(r[0, 1:], invert_triangle(r[1:, 1:]), unit, search.spreads),
        )
        single = search.one_index(straight)
        statistic, df = score_test(likelihood, single.point, chosen, w)
        pvalue = float(chosen.joint_test(statistic, df).pvalue) if df else 1.0
        peak = search.best(straight, weight, supported=pvalue < alpha)

        back = scales.to_params(likelihood.n_cuts, len(straight))
        matrix, edf = _covariance(search, peak, chosen, w, unit)
        first, second = likelihood.split(peak.point)[1:3]
        lengths = np.linalg.norm(first) * np.linalg.norm(second)
        names = sample.response.cut_names[1:-1]
        names += [f"{index}:{name}" for index in INDICES for name in design.names]
        names += ["h[height]", *(f"h[log slope {k + 1}]" for k in range(SEGMENTS))]
        fit = TwoIndexFit(
            sample=sample,
            params=pd.Series(back @ peak.point, names),
            covariance=chosen.with_root(Root.of(matrix, back).part(slice(None))),
            llf=likelihood.evaluate(peak.point)[0] / unit,
            converged=peak.converged and single.converged,
            options=options,
            design=design,
            link=link,
            curve=likelihood.curve,
            scales=scales,
            smoothing=peak.smoothing,
            edf=edf,
            test=(statistic, df, pvalue),
            single=scales.whitening @ likelihood.split(single.point)[1],
            span=likelihood.informative(peak.point),
            correlation=float(first @ second / (lengths or 1.0)),
        )
        if not fit.converged:
            message = (
                f"The fit did not converge in {counted(maxiter, 'iteration')}, so the estimates "
                "and the test for a second index may be wrong. Raise maxiter or smoothing."
            )
            fit.warn(message, ConvergenceWarning)
        warn_of_lost_digits(fit)
        end_fit(fit)
        return TwoIndexResults(self, fit)

    def _check_rows(self, x: Array, unit: float) -> None:
        """Refuse rows on which the penalties, and not the data, would set the estimates."""
        sample = self._sample
        n_levels, size = len(sample.response.levels), sample.total_weight * unit
        if size <= (needed := 2 * x.shape[1] + n_levels):
            counts = sample.weighted and sample.weight_type == "frequency"
            raise InputError(
                f"Two indices of {x.shape[1]} columns need more than {needed} rows, and these "
                f"count as {size:.3g}. Use fewer terms"
                + (', or weight_type="sampling" if the weights are not counts.' if counts else ".")
            )
        plain = fit_problem(
            Problem(Structure.plain(n_levels, x.shape[1]), sample.y, x, sample.weights)
        )
        if plain.diverges:
            terms = {t: [n_levels - 1 + j for j in at] for t, at in self._design.terms.items()}
            raise FitError(
                f"Separation by {listing(plain.responsible(terms)) or 'the covariates'}: some "
                "rows' levels are ruled out with certainty, so an index has no finite direction. "
                "Merge sparse levels, or simplify those terms."
            )


def _read_smoothing(smoothing: object) -> float | None:
    if isinstance(smoothing, str) and smoothing == "auto":
        return None
    number = isinstance(smoothing, numbers.Real) and not isinstance(smoothing, bool)
    if isinstance(smoothing, numbers.Real) and number and 0 < float(smoothing) < math.inf:
        return float(smoothing)
    raise InputError(f'smoothing must be "auto" or a positive number, not {smoothing!r}.')


def _covariance(
    search: Search, peak: Peak, chosen: Covariance, weights: Array, unit: float
) -> tuple[Array, float]:
    """The point's covariance, with the penalties as priors; and the effective parameters."""
    likelihood, free, point = search.likelihood, search.free(), peak.point
    penalty = search.penalty(peak.smoothing)
    expected = np.linalg.pinv(free.T @ (likelihood.expected(point) + penalty) @ free)
    edf = float(len(expected) - np.sum(expected * (free.T @ penalty @ free)))
    observed = peak.converged and not chosen.uses_expected
    matrix = free @ (np.linalg.pinv(peak.information) if observed else expected) @ free.T
    if chosen.is_sandwich:
        pieces = (
            (rows, weights[rows], likelihood.scores(point, rows, likelihood.y[rows])[1].T)
            for rows in likelihood.chunks()
        )
        matrix = chosen.sandwich(matrix * unit, pieces) + chosen.enclose(matrix, penalty)
    return (matrix + matrix.T) / 2, edf
