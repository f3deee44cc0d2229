"""The node model alone: one joint distribution for all rows."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.errors import (
    ConvergenceWarning,
    FitError,
    InputError,
    SeparationWarning,
    check_choice,
    check_count,
    listing,
)
from ordmodels.trees.multivariate.kernel.criteria import Criterion, independence, uniform_prior
from ordmodels.trees.multivariate.distribution import MultivariateOrdinalDistribution
from ordmodels.trees.multivariate.kernel.fitting import (
    ETA,
    LOG_Z,
    MAX_NEWTON,
    MEAN,
    METRIC,
    maximise,
    new_fit,
    refresh,
)
from ordmodels.trees.multivariate.joint import EQUATION, JointModel, JointResults, check_amount
from ordmodels.trees.multivariate.kernel.lattice import statistics
from ordmodels.trees.multivariate.kernel.normaliser import new_chain

_MAX_SIMPLIFIED = 10_000
#: A variance per row above this is reason to look for infinite estimates.
_SUSPECT = 1e6


class MultivariateOrdinalNodeResults(JointResults):
    """The fitted node model. It has the usual `params`, `bse`, tests, `predict` and `summary`.

    ``psi[y1:0|1]`` belongs to response y1 at the cutpoint between its levels 0 and 1.
    ``theta[1:2]`` joins the first cutpoint of an earlier response to the second of a later one.

    Attributes
    ----------
    iterations : int
        The number of steps that the solver took.
    """

    _title = "Multivariate Ordinal Node Model"
    iterations: int

    def _nodes(self, data: Any) -> pd.Series:
        return pd.Series(0, self._sample.index if data is None else self._table(data).index)

    @property
    def marginals(self) -> pd.Series:
        """The fitted probability of each (response, level)."""
        return self._by_response([0], "prob").iloc[0].rename("prob")

    @property
    def distribution(self) -> MultivariateOrdinalDistribution:
        """The fitted distribution, on codes 0, ..., K-1."""
        return self._distribution(0)

    def sample(self, size: int, *, random_state: Any = None) -> pd.DataFrame:
        """Draw `size` independent rows of responses from the fitted distribution."""
        return self._draw(pd.Series(0, range(check_count("size", size, 0))), random_state)

    def _refit(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        model = copy.copy(self.model)
        model._sample = self._sample.take(rows, weights)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            again = model.fit(**self._fit_options)
        if not again.converged:
            raise FitError(again._problems[0])
        return again.params.to_numpy()

    def _facts(self) -> list[tuple[str, Any]]:
        facts = [("Method", self._fit_options["method"]), ("Iterations", self.iterations)]
        penalty = self._fit_options["penalty"]
        return [*facts, ("Penalty", f"{penalty:g}")] if penalty else facts

    def _notes(self) -> list[str]:
        return [EQUATION]


class MultivariateOrdinalNode(JointModel):
    """The joint model of several ordinal responses that each node of `mvord_tree` holds.

    Parameters
    ----------
    endog : array_like
        A column for each response.
    exog : None
        The model has no covariates.
    **options
        `levels`, `weights` and the other common keywords.
    """

    def _setup(self, formula: str, data: Any, **common: Any) -> None:
        bare = isinstance(formula, str) and "~" not in formula
        self._read(f"{formula} ~ 1" if bare else formula, data, common)
        if self._sample.formula.terms:
            raise InputError(
                'The node model has no covariates. Write "y1 + y2 ~ 1", or use mvord_tree.'
            )

    def fit(
        self,
        *,
        method: str = "newton",
        penalty: float = 0.0,
        cov_type: str | None = None,
        maxiter: int | None = None,
    ) -> MultivariateOrdinalNodeResults:
        """Maximise the likelihood. The keywords are described under `mvord_node`."""
        options = {"method": method, "penalty": penalty, "cov_type": cov_type, "maxiter": maxiter}
        newton = check_choice("method", method, ("newton", "simplified")) == "newton"
        default = MAX_NEWTON if newton else _MAX_SIMPLIFIED
        limit = default if maxiter is None else check_count("maxiter", maxiter)
        cov_type = self._cov_type(cov_type)
        lattice, weights = self._lattice, self._weights
        stats, chain = statistics(lattice, self._sample.y), new_chain(lattice)
        observed = weights @ stats
        total = observed + uniform_prior(lattice, check_amount("penalty", penalty, zero=True))
        goal = total[1:] / total[0]
        centred = stats[:, 1:] - goal

        fit = new_fit(lattice, chain, independence(lattice, total))
        if not newton:
            fit[METRIC:] = _inverse_spread(centred, weights)
        steps = maximise(lattice, chain, fit, goal, newton, limit)
        refresh(lattice, chain, fit)
        infinite = np.zeros(lattice.dimension, dtype=bool)
        if not penalty and (steps < 0 or not np.abs(fit[METRIC:]).max() < _SUSPECT):
            finite, infinite = self._runaways(stats, total)
            fit = finite if infinite.any() else fit

        cov = fit[METRIC:] / total[0]
        if cov_type == "robust":
            power = 2 if self._sample.weight_type == "sampling" else 1
            cov = cov @ ((centred.T * weights**power) @ centred) @ cov
        cov = self._published(self._published(cov).T)
        cov[infinite] = cov[:, infinite] = np.nan
        coefficients = np.append(-fit[LOG_Z, 0], fit[ETA])
        results = MultivariateOrdinalNodeResults(
            self,
            pd.Series(self._published(fit[ETA]), self._param_names),
            (cov + cov.T) / 2,
            llf=float(coefficients @ observed),
            cov_type=cov_type,
            converged=steps >= 0 and not infinite.any(),
            fit_options=options,
        )
        results.iterations = steps if steps >= 0 else limit
        results._coefficients, results._means = coefficients[None], fit[MEAN : MEAN + 1].copy()
        if infinite.any():
            results._warn(
                f"The estimates of {listing(results.params.index[infinite])} run to infinity: some "
                "combination of levels never occurs. Merge rare levels, or pass penalty=0.01.",
                SeparationWarning,
            )
        elif steps < 0:
            results._warn(
                f"The fit did not converge in {limit} steps. Raise maxiter"
                + ("." if newton else ', or use method="newton".'),
                ConvergenceWarning,
            )
        return results

    def _cov_type(self, cov_type: str | None) -> str:
        sampling = self._sample.weight_type == "sampling"
        if cov_type is None:
            return "robust" if sampling else "observed"
        check_choice("cov_type", cov_type, ("observed", "expected", "robust"))
        if sampling and cov_type != "robust":
            raise InputError('Sampling weights need cov_type="robust". Leave cov_type out.')
        return cov_type

    def _runaways(self, stats: np.ndarray, total: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A fit under a vanishing penalty, and which estimates keep moving as it vanishes."""
        lattice, fits = self._lattice, []
        for penalty in np.array([1e-3, 1e-5]) * max(self._weights.min(), 1e-6 * total[0]):
            criterion = Criterion(lattice, stats, uniform_prior(lattice, penalty))
            fits.append(criterion.fit(total, new_chain(lattice), None)[1])
        return fits[1], np.abs(self._published(fits[1][ETA] - fits[0][ETA])) > 0.1


def _inverse_spread(centred: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The inverse sample covariance of the statistics: the simplified iteration's metric."""
    spread = (centred.T * weights) @ centred / weights.sum()
    if np.linalg.matrix_rank(spread, hermitian=True) < len(spread):
        raise FitError(
            "The simplified iteration needs the statistics' sample covariance, which is singular "
            'here: there are too few distinct response patterns. Use method="newton".'
        )
    return np.linalg.inv(spread)


def mvord_node(
    formula: str,
    data: Any,
    *,
    method: str = "newton",
    penalty: float = 0.0,
    cov_type: str | None = None,
    maxiter: int | None = None,
    levels: Any = None,
    weights: Any = None,
    weight_type: str = "frequency",
    subset: Any = None,
    missing: str = "drop",
    namespace: Mapping[str, Any] | None = None,
) -> MultivariateOrdinalNodeResults:
    """Fit the joint model of several ordinal responses that each node of `mvord_tree` holds.

    Parameters
    ----------
    formula : str
        The responses, as in ``"y1 + y2 + y3 ~ 1"``. Their order matters.
    data : DataFrame
        A row for each person. Rows with a missing response are dropped and counted.
    method : {"newton", "simplified"}
        Newton's method, or Zhang and Ye's iteration, which replaces the Hessian by the sample
        covariance of the statistics. Both end at the same maximum.
    penalty : float
        This many rows are added, spread evenly over all response patterns. Any positive value
        keeps the estimates finite.
    cov_type : {"observed", "expected", "robust"}, optional
        The first two are equal in this model. The default is "observed", or "robust" with
        sampling weights.
    maxiter : int, optional
        The most steps: by default 200, or 10,000 for the simplified iteration.
    levels, weights, weight_type, subset, missing, namespace
        See :doc:`/formulas`. `levels` is one list for all responses, or a dict by name.

    Returns
    -------
    MultivariateOrdinalNodeResults
    """
    model = MultivariateOrdinalNode.from_formula(
        formula,
        data,
        levels=levels,
        weights=weights,
        weight_type=weight_type,
        subset=subset,
        missing=missing,
        namespace=namespace,
    )
    return model.fit(method=method, penalty=penalty, cov_type=cov_type, maxiter=maxiter)
