"""What the results of the three GLMs share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmodels.core.inference import critical_value
from ordmodels.core.links import Array
from ordmodels.errors import (
    ConvergenceWarning,
    FitError,
    InferenceWarning,
    check_choice,
    counted,
    listing,
    warn,
)
from ordmodels.glm.clustered import ClusteredResults
from ordmodels.glm.diagnostics import term_tests
from ordmodels.glm.kernel.fitting import Fit
from ordmodels.glm.results.effects import LinearEffects, LinearForm
from ordmodels.glm.results.nesting import not_nested
from ordmodels.glm.results.profile import profile_limits
from ordmodels.postfit.anova import TestTable, check_likelihood_ratio
from ordmodels.postfit.odds import check_logit, odds_table

if TYPE_CHECKING:
    from ordmodels.glm.models.base import GLM


class GLMResults(LinearEffects, ClusteredResults):
    """The base of the results of `clm`, `catglm` and `stereotype`.

    Attributes
    ----------
    iterations : int
        The number of Newton steps.
    unbounded : list of str
        The parameters that run to infinity, or that the data leave open.
    on_boundary : bool
        Whether a non-parallel cumulative fit ends where two cutpoints meet.
    """

    model: GLM

    def _record(self, fit: Fit, groups: np.ndarray | None) -> None:
        self.iterations, self.on_boundary = fit.iterations, fit.boundary
        self.unbounded = self.params.index[fit.unbounded].tolist()
        self._keep_groups(groups)

    def _refit(self, rows: np.ndarray, weights: Array) -> Array:
        problem = self.model._problem(rows, weights)
        if not np.bincount(problem.y, weights, len(self.levels)).all():
            raise FitError("A level of the response does not occur.")
        fit = self.model._solve(problem, self._fit_options["maxiter"])
        if fit.separated or fit.aliased.any() or len(fit.params) < len(self.params):
            raise FitError("Some estimates run to infinity, or are not identified.")
        if not fit.converged:
            raise FitError("The fit did not converge.")
        return fit.params

    def _term_columns(self) -> dict[str, list[int]]:
        return self.model._terms()

    def _linear_form(self) -> LinearForm:
        return self.model._linear_form()

    def _prob(self, frame: pd.DataFrame, params: np.ndarray) -> np.ndarray:
        prob = self.model._structure.probabilities(self.model._eta(params, frame))
        if np.array_equal(params, self.params) and (crossed := (prob < -1e-12).any(axis=1).sum()):
            warn(
                f"The cutpoints cross in {counted(crossed, 'row')}, which get a negative "
                "probability. A non-parallel cumulative model holds only for covariates like "
                "those it was fitted on; the sequential and adjacent ratios have no such limit.",
                InferenceWarning,
            )
        return prob

    def _facts(self) -> list[tuple[str, Any]]:
        return [*super()._facts(), ("Iterations", self.iterations)]

    @property
    def df_model(self) -> int:
        """The number of parameters besides the cutpoints."""
        return self._n_free - self.model._structure.n_thresholds

    def conf_int(self, alpha: float = 0.05, *, method: str = "wald") -> pd.DataFrame:
        """Confidence intervals of level 1 - `alpha`, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        method : {"wald", "profile"}
            From the standard errors, or from the likelihood ratio with all other parameters
            refitted. A profile limit is infinite where the data set none, as under separation.
        """
        return self._intervals(alpha, method, list(range(len(self.params))))

    def _intervals(self, alpha: float, method: str, positions: list[int]) -> pd.DataFrame:
        if check_choice("method", method, ("wald", "profile")) == "wald":
            return super().conf_int(alpha).iloc[positions]
        z = critical_value(alpha)
        check_likelihood_ratio(self, "A profile interval")
        limits = profile_limits(self.model._solve(self.model._problem()), z, positions)
        table = pd.DataFrame(limits, self.params.index[positions])
        if len(failed := table.index[table.isna().any(axis=1)]):
            warn(
                f"The profile of {listing(failed)} did not converge, so a limit is NaN. "
                'Centre the scale terms if there are any, or use method="wald".',
                ConvergenceWarning,
            )
        return table

    def _odds_signs(self) -> Array:
        """For each parameter, the sign that makes it a log odds ratio; zero if it is not one."""
        signs = np.zeros(len(self.params))
        first = self.model._structure.n_thresholds
        signs[first : first + len(self.model._design.names)] = 1.0
        return signs

    def odds_ratios(self, alpha: float = 0.05, *, method: str = "wald") -> pd.DataFrame:
        """The slopes of a logit model as odds ratios, with confidence intervals.

        The odds are those of the model's equation: of a higher level in `clm`, of the ratio's
        event in `catglm`, and of the first level against the last in `stereotype`.

        Parameters
        ----------
        alpha, method
            As in `conf_int`.

        Returns
        -------
        DataFrame
            With columns ``odds_ratio``, ``lower`` and ``upper``.
        """
        check_logit(self.model._structure.link)
        signs = self._odds_signs()
        at = np.flatnonzero(signs).tolist()
        limits = self._intervals(alpha, method, at).to_numpy() * signs[at, None]
        return odds_table(self.params.iloc[at] * signs[at], limits)

    def drop1(self) -> TestTable:
        """Likelihood-ratio tests for dropping each term of the main formula.

        A term that is part of an interaction stays, and the table says so. Every refit uses
        the same rows.

        Returns
        -------
        DataFrame
            By term: the smaller model's ``llf`` and ``aic``, then ``statistic``, ``df``,
            ``pvalue``, and a ``note`` where the test is impossible or doubtful.
        """
        return term_tests.drop1(self)

    def _outside(self, larger: Any) -> str:
        """Why this model is not a special case of `larger`; empty if it may be one."""
        return not_nested(self, larger) if isinstance(larger, GLMResults) else ""
