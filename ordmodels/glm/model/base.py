"""What the three GLM classes share: from a spec to results."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ordmodels.aliases import Column
from ordmodels.core.ending import end_fit
from ordmodels.core.model import Model, fit_method
from ordmodels.core.statsmodels_adapters import Start, read_start
from ordmodels.errors import DataWarning, InputError, check_count
from ordmodels.glm.diagnostics.trouble import problems
from ordmodels.glm.fitting import leverage, reduction
from ordmodels.glm.fitting.leverage import GLMCovType
from ordmodels.glm.kernel.bias import reduce_bias
from ordmodels.glm.kernel.fitting import MAXITER
from ordmodels.glm.kernel.given_start import from_start
from ordmodels.glm.reading import GLMSpec
from ordmodels.glm.results.base import GLMResults
from ordmodels.glm.results.fitted import GLMFit


class GLM(Model):
    """The base of `CumulativeLink`, `CategoricalGLM` and `Stereotype`."""

    _fitted: ClassVar[type[GLMFit]]
    _results: ClassVar[type[GLMResults]]
    _spec: GLMSpec

    def __init__(
        self, endog: ArrayLike | GLMSpec, exog: ArrayLike | None = None, **options: object
    ) -> None:
        if isinstance(endog, GLMSpec):  # already read, as the node of a tree is
            self._sample = endog.sample
            self._spec = endog
        else:
            super().__init__(endog, exog, **options)

    def loglike(self, params: ArrayLike) -> float:
        """The log-likelihood at these parameters, given in the order of the results' ``params``."""
        spec = self._spec
        sample = self._sample
        values = np.asarray(params, dtype=float)
        if values.shape != (len(spec.names),):
            raise InputError(f"params must hold {len(spec.names)} numbers, not {values.shape}.")
        logs = spec.structure.log_probabilities(spec.eta(values))
        return float(logs[np.arange(sample.nobs), sample.y] @ sample.weights)

    @fit_method
    def fit(
        self,
        *,
        cov_type: GLMCovType | None = None,
        groups: Column | None = None,
        maxiter: int = MAXITER,
        bias_reduction: bool = False,
        start_params: Start = None,
    ) -> Any:
        """Maximise the likelihood.

        Parameters
        ----------
        cov_type : {"observed", "expected", "robust", "cluster", "bias_reduced"}, optional
            As in `clm`. The stereotype model does not take ``"bias_reduced"``.
        groups : str or array_like, optional
            Each row's cluster: a column's name, or values.
        maxiter : int
            The most Newton steps.
        bias_reduction : bool
            As in `clm`. The stereotype model does not take it.
        start_params : Series or array_like, optional
            A start to try besides the model's own. The higher maximum is kept.

        Examples
        --------
        >>> import ordmodels as om
        >>> model = om.CumulativeLink.from_formula("rating ~ temp", om.datasets.load_wine())
        >>> model.fit(cov_type="robust").bse.tail(1).round(2)
        temp[T.warm]    0.49
        dtype: float64
        """
        spec = self._spec
        covariance = leverage.chosen(self._sample, cov_type, groups)
        if covariance.reduces_bias and spec.has_scores:
            raise InputError('cov_type="bias_reduced" is for clm and catglm. Use "cluster" here.')
        why_not = reduction.obstacle(spec.sample, spec.no_bias_reduction)
        problem = spec.problem()
        reduced, covariance = reduction.read_option(bias_reduction, why_not, covariance, cov_type)
        end = spec.solve(problem, check_count("maxiter", maxiter))
        end = from_start(end, read_start(start_params, spec.names), maxiter)
        mended: list[str] = []
        if reduced:
            mended = [spec.names[j] for j in np.flatnonzero(end.unbounded)]
            reduction.check_spread(end.separated and covariance.is_sandwich)
            end = reduce_bias(end, [problem], [np.arange(problem.n_params)], maxiter)
        fit = self._fitted(
            sample=spec.sample,
            spec=spec,
            params=pd.Series(end.params, spec.names),
            covariance=leverage.covariance_of(end, problem, covariance),
            llf=None if reduced else end.llf,
            converged=end.converged and not end.separated,
            options={"cov_type": covariance.kind, "maxiter": maxiter, **reduced},
            iterations=end.iterations,
            unbounded=[spec.names[j] for j in np.flatnonzero(end.unbounded)],
            on_boundary=end.boundary,
            separation_mended=mended,
        )
        if reduced:
            fit.warn(reduction.weights_doubt(spec.sample), DataWarning)
        reducible = not (why_not or covariance.is_sandwich)
        for message, category in problems(end, spec.names, spec.terms(), reducible):
            fit.warn(message, category)
        end_fit(fit)
        return self._results(self, fit)
