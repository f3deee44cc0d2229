"""`two_index`: the joint estimator of the two-index model."""

from __future__ import annotations

import math
import numbers
from functools import partial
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
from ordmodels.formula import Design, Sample, prepare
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
        sample = prepare(formula, data, columns={"groups": groups}, **common)
        if len(sample.response.levels) < 3:
            raise InputError(
                f"{sample.response.name!r} has two levels, and two indices can be told apart only "
                "with three or more. Use clm."
            )
        design, _ = sample.design(check=partial(_check_most_columns, sample))
        width = len(design.names)
        if width < 2:
            raise _wrong_width(sample, width, "Add a covariate, or use clm.")
        _check_most_columns(sample, sample.nobs, width)
        self._sample = sample
        self._design = design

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
        sample = self._sample
        design = self._design
        link = self._link
        penalty_weight = _read_smoothing(smoothing)
        chosen = Covariance.chosen(sample, cov_type, groups)
        options: dict[str, object] = {
            "smoothing": smoothing,
            "alpha": check_fraction("alpha", alpha),
            "cov_type": chosen.kind,
            "maxiter": check_count("maxiter", maxiter),
        }
        x = design.build(sample.frame)
        y = sample.y
        w = sample.weights
        # The penalty is weighed against the information, which sampling weights do not add to.
        unit = float(w.sum() / (w @ w)) if chosen.sampling else 1.0
        self._check_rows(x.shape[1], unit)
        self._check_separation(x)

        basis, r, kept = whiten(x, np.arange(x.shape[1]), np.arange(len(y)), w)
        if len(kept) <= x.shape[1]:
            raise FitError("The covariates are all but collinear. Remove one, or centre them.")
        search, straight = begin(basis[1:], y, w * unit, link, maxiter)
        likelihood = search.likelihood
        scales = Scales(r[0, 1:], invert_triangle(r[1:, 1:]), unit, search.spreads)
        single = search.one_index(straight)
        statistic, df = score_test(likelihood, single.point, chosen, w)
        pvalue = float(chosen.joint_test(statistic, df).pvalue) if df else 1.0
        peak = search.best(straight, penalty_weight, supported=pvalue < alpha)

        back = scales.to_params(likelihood.n_cuts, len(straight))
        matrix, edf = _covariance(search, peak, chosen, w, unit)
        first, second = likelihood.split(peak.point)[1:3]
        lengths = np.linalg.norm(first) * np.linalg.norm(second)
        fit = TwoIndexFit(
            sample=sample,
            params=pd.Series(back @ peak.point, self._parameter_names()),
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
        end_fit(fit)
        return TwoIndexResults(self, fit)

    def _parameter_names(self) -> list[str]:
        """The free cutpoints, each index's coefficients, and the parameters of h."""
        names = self._sample.response.cut_names[1:-1]
        for index in INDICES:
            names += [f"{index}:{name}" for name in self._design.names]
        names.append("h[height]")
        names += [f"h[log slope {k + 1}]" for k in range(SEGMENTS)]
        return names

    def _check_rows(self, width: int, unit: float) -> None:
        """Refuse so few rows that the penalties, and not the data, would set the estimates."""
        sample = self._sample
        size = sample.total_weight * unit
        needed = 2 * width + len(sample.response.levels)
        if size > needed:
            return
        remedy = "Use fewer terms."
        if sample.weighted and sample.weight_type == "frequency":
            remedy = 'Use fewer terms, or weight_type="sampling" if the weights are not counts.'
        raise InputError(
            f"Two indices of {width} columns need more than {needed} rows, and these "
            f"count as {size:.3g}. {remedy}"
        )

    def _check_separation(self, x: Array) -> None:
        """Refuse rows on which the model with one index has no finite maximum."""
        sample = self._sample
        n_levels = len(sample.response.levels)
        structure = Structure.plain(n_levels, x.shape[1])
        plain = fit_problem(Problem(structure, sample.y, x, sample.weights))
        if plain.diverges:
            terms = {}
            for term, columns in self._design.terms.items():
                terms[term] = [n_levels - 1 + j for j in columns]
            raise FitError(
                f"Separation by {listing(plain.responsible(terms)) or 'the covariates'}: some "
                "rows' levels are ruled out with certainty, so an index has no finite direction. "
                "Merge sparse levels, or simplify those terms."
            )


def _check_most_columns(sample: Sample, rows: int, columns: int) -> None:
    if columns > _MOST_COLUMNS:
        raise _wrong_width(sample, columns, "Use fewer terms.")


def _wrong_width(sample: Sample, columns: int, remedy: str) -> InputError:
    return InputError(
        f"Two indices need from 2 to {_MOST_COLUMNS} covariate columns, and "
        f"{sample.formula.text!r} has {columns}. {remedy}"
    )


def _read_smoothing(smoothing: object) -> float | None:
    """The weight of the penalty on h's bends; None if the fit is to choose it."""
    if isinstance(smoothing, str) and smoothing == "auto":
        return None
    if isinstance(smoothing, numbers.Real) and not isinstance(smoothing, bool):
        weight = float(smoothing)
        if 0 < weight < math.inf:
            return weight
    raise InputError(f'smoothing must be "auto" or a positive number, not {smoothing!r}.')


def _covariance(
    search: Search, peak: Peak, chosen: Covariance, weights: Array, unit: float
) -> tuple[Array, float]:
    """The point's covariance, with the penalties as priors; and the effective parameters."""
    likelihood = search.likelihood
    free = search.free()
    point = peak.point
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
