"""The cumulative model for a response with any number of distinct values: `orm`."""

from __future__ import annotations

from typing import Literal, TypeAlias, Unpack

import numpy as np
import pandas as pd

from ordmodels.aliases import Column, Common, Data, Levels, Missing, Names, NaValues, WeightType
from ordmodels.continuous.reading import ContinuousSpec
from ordmodels.continuous.results.base import OrdinalRegressionResults
from ordmodels.continuous.results.cutpoints import Cutpoints
from ordmodels.continuous.results.fitted import ContinuousFit
from ordmodels.core.ending import end_fit
from ordmodels.core.features.keywords import model_function
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.links import LinkLike, get_link
from ordmodels.core.model import Model, fit_from, fit_method
from ordmodels.errors import InputError, check_count
from ordmodels.formula import prepare
from ordmodels.formula.survey import Survey
from ordmodels.glm.diagnostics.trouble import problems
from ordmodels.glm.kernel.fitting import MAXITER

CovType: TypeAlias = Literal["observed", "robust", "cluster"]


class OrdinalRegression(Model, tag="continuous.model"):
    """The model that `orm` fits.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like, optional
        The covariates, with no constant.
    **options
        The keywords of `orm`.
    """

    _spec: ContinuousSpec

    def _setup(
        self,
        formula: str,
        data: Data,
        *,
        link: LinkLike = "logit",
        offset: Column | None = None,
        groups: Column | None = None,
        survey: Survey | None = None,
        **common: Unpack[Common],
    ) -> None:
        link = get_link(link)
        per_row = {"offset": offset, "groups": groups}
        self._sample = prepare(
            formula, data, columns=per_row, response="continuous", survey=survey, **common
        )
        self._spec = ContinuousSpec.read(self._sample, link)

    @fit_method
    def fit(
        self,
        *,
        cov_type: CovType | None = None,
        groups: Column | None = None,
        maxiter: int = MAXITER,
    ) -> OrdinalRegressionResults:
        """Maximise the likelihood. The keywords are those of `orm`."""
        covariance = Covariance.chosen(self._sample, cov_type, groups)
        if covariance.uses_expected:
            raise InputError(
                'orm has no cov_type="expected", which would sum over every level for every row. '
                'Use "observed", "robust" or "cluster".'
            )
        spec = self._spec
        names = pd.Index(spec.names, dtype=str)
        end = spec.solve(spec.problem(), check_count("maxiter", maxiter))
        covariance = end.covariance(covariance)
        found = list(problems(end, spec.names, spec.terms()))
        unbounded = names[np.flatnonzero(end.unbounded)].tolist()
        converged = end.converged and not end.separated
        cuts = Cutpoints.of(end)

        fit = ContinuousFit(
            spec=spec,
            sample=self._sample,
            params=pd.Series(end.params, names),
            cuts=cuts,
            llf=end.llf,
            covariance=covariance,
            iterations=end.iterations,
            converged=converged,
            on_boundary=False,
            unbounded=unbounded,
            options={"maxiter": maxiter, "cov_type": covariance.kind},
        )
        del end  # it holds a copy of the design, and replicate weights will fit again
        for message, category in found:
            fit.warn(message, category)
        end_fit(fit)
        return OrdinalRegressionResults(self, fit)


@model_function
def orm(
    formula: str,
    data: Data,
    *,
    link: LinkLike = "logit",
    offset: Column | None = None,
    cov_type: CovType | None = None,
    groups: Column | None = None,
    maxiter: int = MAXITER,
    survey: Survey | None = None,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
) -> OrdinalRegressionResults:
    """Fit the cumulative model to a response with any number of distinct values.

    ``P(Y <= y) = F(cut[y] - x'b - offset)``, with a cutpoint for each observed value but the
    highest. The slopes depend on the response only through its order, and a positive one makes
    higher values more likely. Time and memory grow in proportion to the rows.

    Parameters
    ----------
    formula : str
        The response and the terms x, as in ``"income ~ age + sex"``. The response may be
        continuous, a count, ordinal, or a mixture such as many zeros and positive amounts.
    data : DataFrame
        The rows.
    link, offset, groups, maxiter, survey
        As in `clm`.
    cov_type : {"observed", "robust", "cluster"}, optional
        By default ``"observed"``; ``"robust"`` with sampling weights; ``"cluster"`` with `groups`.
    levels, weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`.

    Returns
    -------
    OrdinalRegressionResults
        Its ``params`` holds the slopes alone, and ``cutpoints`` the rest.

    Examples
    --------
    >>> import ordmodels as om
    >>> fit = om.orm("age ~ sex", om.datasets.load_bfi())
    >>> fit.params.round(2)
    sex[T.male]   -0.2
    dtype: float64
    """
    return fit_from(OrdinalRegression, locals())
