"""What the results of the three GLMs share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.errors import ConvergenceWarning, check_choice, listing, warn
from ordmodels.glm.diagnostics import adding, term_tests
from ordmodels.glm.results.fitted import GLMFit
from ordmodels.glm.results.profile import profile_limits
from ordmodels.postfit import FittedResults
from ordmodels.postfit.comparing.anova import TestTable, check_likelihood_ratio
from ordmodels.postfit.reporting.odds import odds_table

Method: TypeAlias = Literal["wald", "profile"]


class GLMResults(FittedResults):
    """The base of the results of `clm`, `catglm` and `stereotype`."""

    _fit: GLMFit

    @property
    def iterations(self) -> int:
        """The number of Newton steps."""
        return self._fit.iterations

    @property
    def unbounded(self) -> list[str]:
        """The parameters that run to infinity, or that the data leave open."""
        return self._fit.unbounded

    @property
    def on_boundary(self) -> bool:
        """Whether a non-parallel cumulative fit ends where two cutpoints meet."""
        return self._fit.on_boundary

    @property
    def df_model(self) -> int:
        """The number of parameters besides the cutpoints."""
        return self._fit.n_free - self._fit.spec.structure.n_thresholds

    def _facts(self) -> list[tuple[str, Any]]:
        sizes = [("No. Parameters", self._fit.n_free), ("Iterations", self.iterations)]
        return [*super()._facts(), *self._fit.covariance.facts(), *sizes]

    def conf_int(self, alpha: float = 0.05, *, method: Method = "wald") -> pd.DataFrame:
        """Confidence intervals of level 1 - `alpha`, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        method : {"wald", "profile"}
            From the standard errors, or from the likelihood ratio with all other parameters
            refitted. A profile limit is infinite where the data set none, as under separation.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> fit.conf_int(method="profile").tail(2).round(2)
                           0     1
        temp[T.warm]    1.51  3.60
        contact[T.yes]  0.62  2.49
        """
        return self._intervals(alpha, method, list(range(len(self.params))))

    def _intervals(self, alpha: float, method: Method, positions: list[int]) -> pd.DataFrame:
        if check_choice("method", method, get_args(Method)) == "wald":
            return super().conf_int(alpha).iloc[positions]
        spec = self._fit.spec
        z = self._fit.covariance.critical_value(alpha)
        check_likelihood_ratio(self._fit, "A profile interval")
        limits = profile_limits(spec.solve(spec.problem()), z, positions)
        table = pd.DataFrame(limits, self.params.index[positions])
        failed = table.index[table.isna().any(axis=1)]
        if len(failed):
            warn(
                f"The profile of {listing(failed)} did not converge, so a limit is NaN. "
                'Centre the scale terms if there are any, or use method="wald".',
                ConvergenceWarning,
            )
        return table

    def _odds_signs(self) -> Array:
        """For each parameter, the sign that makes it a log odds ratio; zero if it is not one."""
        signs = np.zeros(len(self.params))
        signs[self._fit.spec.slopes] = 1.0
        return signs

    def odds_ratios(self, alpha: float = 0.05, *, method: Method = "wald") -> pd.DataFrame:
        """The slopes of a logit model as odds ratios, with confidence intervals.

        The odds are those of the model's equation: of a higher level in `clm`, of the ratio's
        event in `catglm`, and of the first level against the last in `stereotype`. The table's
        heading says which, in print and in the files that it writes.

        Parameters
        ----------
        alpha, method
            As in `conf_int`.

        Returns
        -------
        DataFrame
            With columns ``odds_ratio``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> fit.odds_ratios().round(1)
        Above 1: higher levels more likely
                        odds_ratio  lower  upper
        temp[T.warm]          12.2    4.3   34.4
        contact[T.yes]         4.6    1.8   11.7
        """
        signs = self._odds_signs()
        at = np.flatnonzero(signs).tolist()
        limits = self._intervals(alpha, method, at).to_numpy() * signs[at, None]
        return odds_table(self.params.iloc[at] * signs[at], limits, self._fit.slope_meaning())

    def drop1(self) -> TestTable:
        """Likelihood-ratio tests for dropping each term of the main formula.

        A term that is part of an interaction stays, and the table says so. Every refit uses
        the same rows.

        Returns
        -------
        DataFrame
            By term: the smaller model's ``llf`` and ``aic``, then ``statistic``, ``df``,
            ``pvalue``, and a ``note`` where the test is impossible or doubtful.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> fit.drop1().pvalue.round(4)
        temp       0.0000
        contact    0.0009
        Name: pvalue, dtype: float64
        """
        return term_tests.drop1(self._fit)

    def add1(self, terms: str | Sequence[str]) -> TestTable:
        """Tests for adding each of some terms to the main formula, one at a time.

        They are likelihood-ratio tests. After a robust, clustered or survey covariance they are
        Wald tests in each larger model, with that covariance. Every refit uses the same rows.

        Parameters
        ----------
        terms : str or list of str
            Terms as in a formula, such as ``"age + sex:trt"``, from any columns of the data.

        Returns
        -------
        DataFrame
            By term, as for `drop1`. Wald tests have no ``llf`` or ``aic``.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp", om.datasets.load_wine())
        >>> fit.add1("contact + C(judge)")["statistic"].round(2)
        contact     11.04
        C(judge)    25.98
        Name: statistic, dtype: float64
        """
        return adding.add1(self._fit, terms)
