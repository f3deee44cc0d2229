"""What the three GLM classes share: from a sample and a structure to results."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from ordmodels.core.links import Array
from ordmodels.core.model import Model
from ordmodels.errors import InputError, check_count
from ordmodels.formula import Design
from ordmodels.glm.covariance import check_groups_used, choose_covariance, cluster_problems
from ordmodels.glm.diagnostics.trouble import problems
from ordmodels.glm.kernel.fitting import MAXITER, Fit, fit_problem
from ordmodels.glm.kernel.problem import Problem, Structure
from ordmodels.glm.results.effects import LinearForm

if TYPE_CHECKING:
    from ordmodels.glm.results.base import GLMResults

#: A model's x, z and offset, as `Structure.eta` takes them.
Arrays = tuple[Array, Array | None, Array | None]


class GLM(Model):
    """The base of `CumulativeLink`, `CategoricalGLM` and `Stereotype`."""

    _row_fields = ("_x",)
    _results: ClassVar[type[GLMResults]]
    #: Whether the slopes are multiplied by a fitted score for each level.
    _has_scores: ClassVar[bool] = False

    _structure: Structure
    #: The main formula's design. Its columns are the parameters that follow the thresholds.
    _design: Design
    _x: Array
    _names: list[str]

    @classmethod
    def _call(cls, arguments: Mapping[str, Any]) -> Any:
        """Make and fit the model from all the arguments of its function."""
        options = dict(arguments)
        cov_type, maxiter = options.pop("cov_type"), options.pop("maxiter")
        check_groups_used(cov_type, options["groups"])
        return cls.from_formula(**options).fit(cov_type=cov_type, maxiter=maxiter)

    def _arrays(self, frame: pd.DataFrame | None = None) -> Arrays:
        """The arrays of a clean frame; by default, of the rows that were fitted."""
        return self._x if frame is None else self._design.build(frame), None, None

    def _terms(self) -> dict[str, list[int]]:
        """Each term's positions among the parameters."""
        first = self._structure.n_thresholds
        return {term: [first + j for j in at] for term, at in self._design.terms.items()}

    def _linear_form(self) -> LinearForm:
        """The model as the fast marginal effects need it."""
        coefficients = partial(self._structure.coefficients, n_columns=len(self._design.recipes))
        return LinearForm(self._structure, [self._design], coefficients)

    def _eta(self, params: Array, frame: pd.DataFrame | None = None) -> Array:
        """The linear predictors: rows by cutpoints."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self._structure.eta(params, *self._arrays(frame))

    def _problem(self, rows: np.ndarray | None = None, weights: Array | None = None) -> Problem:
        """The arrays to fit: all rows, or some with other weights."""
        sample, (x, z, offset) = self._sample, self._arrays()
        problem = Problem(self._structure, sample.y, x, sample.weights, z, offset)
        if rows is None:
            return problem
        z, offset = (None if part is None else part[rows] for part in (z, offset))
        return replace(problem, y=sample.y[rows], x=x[rows], weights=weights, z=z, offset=offset)

    def _solve(self, problem: Problem, maxiter: int = MAXITER) -> Fit:
        return fit_problem(problem, maxiter)

    def loglike(self, params: Any) -> float:
        """The log-likelihood at these parameters, given in the order of the results' ``params``."""
        values = np.asarray(params, dtype=float)
        if values.shape != (len(self._names),):
            raise InputError(f"params must hold {len(self._names)} numbers, not {values.shape}.")
        sample, logs = self._sample, self._structure.log_probabilities(self._eta(values))
        return float(logs[np.arange(sample.nobs), sample.y] @ sample.weights)

    def fit(
        self, *, cov_type: str | None = None, groups: Any = None, maxiter: int = MAXITER
    ) -> Any:
        """Maximise the likelihood.

        Parameters
        ----------
        cov_type : {"observed", "expected", "robust", "cluster"}, optional
            As in `clm`.
        groups : str or array_like, optional
            Each row's cluster: a column's name, or values.
        maxiter : int
            The most Newton steps.
        """
        cov_type, codes = choose_covariance(self._sample, cov_type, groups)
        fit = self._solve(self._problem(), check_count("maxiter", maxiter))
        results = self._results(
            self,
            pd.Series(fit.params, self._names),
            fit.covariance(cov_type, codes, self._sample.weight_type == "sampling"),
            llf=fit.llf,
            cov_type=cov_type,
            converged=fit.converged and not fit.separated,
            fit_options={"cov_type": cov_type, "maxiter": maxiter},
        )
        results._record(fit, codes)
        found = problems(fit, self._names, self._terms()) + cluster_problems(codes, len(fit.params))
        for message, category in found:
            results._warn(message, category)
        return results
