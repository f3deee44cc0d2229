"""The node model alone: one joint distribution for all rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, Unpack, get_args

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
from ordmodels.core.features.keywords import model_function
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.model import Model, fit_from, fit_method
from ordmodels.errors import (
    ConvergenceWarning,
    FitError,
    InputError,
    SeparationWarning,
    check_choice,
    check_count,
    listing,
    silenced,
)
from ordmodels.trees.multivariate.kernel import fitting
from ordmodels.trees.multivariate.kernel.criteria import Criterion, independence, uniform_prior
from ordmodels.trees.multivariate.kernel.fitting import ETA, LOG_Z, MEAN, METRIC
from ordmodels.trees.multivariate.kernel.lattice import statistics
from ordmodels.trees.multivariate.kernel.normaliser import new_chain
from ordmodels.trees.multivariate.model.distribution import MultivariateOrdinalDistribution
from ordmodels.trees.multivariate.results.joint import (
    JointFitted,
    JointResults,
    JointSpec,
    check_amount,
    equation,
    read_responses,
)

Method: TypeAlias = Literal["newton", "simplified"]
NodeCovType: TypeAlias = Literal["observed", "expected", "robust"]
_MAX_SIMPLIFIED = 10_000
#: A variance per row above this is reason to look for infinite estimates.
_SUSPECT = 1e6


@dataclass(eq=False, repr=False, kw_only=True)
class NodeFitted(JointFitted, tag="mvord.node_fitted"):
    """One node, numbered 0."""

    title = "Multivariate Ordinal Node Model"
    declared_as = "mvord_node"
    iterations: int

    @property
    def weight_unit(self) -> float:
        return 1.0  # the spec has scaled sampling weights already

    def nodes(self, data: Data | None) -> pd.Series:
        return pd.Series(0, self.sample.index if data is None else self.table(data).index)

    def refit(self, rows: np.ndarray, weights: Array) -> Array:
        """The estimates from these rows with these weights."""
        with silenced(ConvergenceWarning):
            again = _estimate(JointSpec(self.sample.take(rows, weights)), **self.options)
        if not again.converged:
            raise FitError(again.problems[0])
        return again.params.to_numpy()


class MultivariateOrdinalNodeResults(JointResults, tag="mvord.node_results"):
    """The fitted node model. It has the usual `params`, `bse`, tests, `predict` and `summary`.

    ``psi[y1:0|1]`` belongs to response y1 at the cutpoint between its levels 0 and 1.
    ``theta[1:2]`` joins the first cutpoint of an earlier response to the second of a later one.
    """

    _fit: NodeFitted

    @property
    def iterations(self) -> int:
        """The number of steps that the solver took."""
        return self._fit.iterations

    @property
    def marginals(self) -> pd.Series:
        """The fitted probability of each (response, level)."""
        return self._fit.by_response([0], "prob").iloc[0].rename("prob")

    @property
    def distribution(self) -> MultivariateOrdinalDistribution:
        """The fitted distribution, on codes 0, ..., K-1."""
        return self._fit.distribution(0)

    def sample(self, size: int, *, random_state: Seed = None) -> pd.DataFrame:
        """Draw `size` independent rows of responses from the fitted distribution."""
        return self._fit.draw(pd.Series(0, range(check_count("size", size, 0))), random_state)

    def _facts(self) -> list[tuple[str, Any]]:
        facts = [("Method", self._fit.options["method"]), ("Iterations", self.iterations)]
        penalty = self._fit.options["penalty"]
        return [*facts, ("Penalty", f"{penalty:g}")] if penalty else facts

    def _notes(self) -> list[str]:
        return [equation(self._sample.responses)]


class MultivariateOrdinalNode(Model, tag="mvord.node_model"):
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

    _spec: JointSpec

    _methods = get_args(Method)

    def _setup(self, formula: str, data: Data, **common: Unpack[Common]) -> None:
        bare = isinstance(formula, str) and "~" not in formula
        self._sample = read_responses(f"{formula} ~ 1" if bare else formula, data, common)
        self._spec = JointSpec(self._sample)
        if self._sample.formula.terms:
            raise InputError(
                'The node model has no covariates. Write "y1 + y2 ~ 1", or use mvord_tree.'
            )

    @fit_method
    def fit(
        self,
        *,
        method: Method = "newton",
        penalty: float = 0.0,
        cov_type: NodeCovType | None = None,
        maxiter: int | None = None,
    ) -> MultivariateOrdinalNodeResults:
        """Maximise the likelihood. The keywords are described under `mvord_node`."""
        fit = _estimate(self._spec, method, penalty, cov_type, maxiter)
        end_fit(fit)
        return MultivariateOrdinalNodeResults(self, fit)


def _estimate(
    spec: JointSpec,
    method: Method,
    penalty: float,
    cov_type: NodeCovType | None,
    maxiter: int | None,
) -> NodeFitted:
    options = {"method": method, "penalty": penalty, "cov_type": cov_type, "maxiter": maxiter}
    newton = check_choice("method", method, get_args(Method)) == "newton"
    default = fitting.MAX_NEWTON if newton else _MAX_SIMPLIFIED
    limit = default if maxiter is None else check_count("maxiter", maxiter)
    if cov_type is not None:
        check_choice("cov_type", cov_type, get_args(NodeCovType))
        if spec.sample.weight_type == "sampling" and not Covariance(cov_type).is_sandwich:
            raise InputError('Sampling weights need cov_type="robust". Leave cov_type out.')
    covariance = Covariance.chosen(spec.sample, cov_type)
    lattice = spec.lattice
    weights = spec.weights
    stats = statistics(lattice, spec.sample.y)
    chain = new_chain(lattice)
    observed = weights @ stats
    total = observed + uniform_prior(lattice, check_amount("penalty", penalty, zero=True))
    goal = total[1:] / total[0]
    centred = stats[:, 1:] - goal

    fit = fitting.new_fit(lattice, chain, independence(lattice, total))
    if not newton:
        fit[METRIC:] = _inverse_spread(centred, weights)
    steps = fitting.maximise(lattice, chain, fit, goal, newton, limit)
    fitting.refresh(lattice, chain, fit)
    infinite = np.zeros(lattice.dimension, dtype=bool)
    if not penalty and (steps < 0 or not np.abs(fit[METRIC:]).max() < _SUSPECT):
        finite, infinite = _runaways(spec, stats, total)
        fit = finite if infinite.any() else fit

    cov = fit[METRIC:] / total[0]
    if covariance.is_sandwich:
        cov = covariance.sandwich(cov, [(slice(None), weights, centred)])
    cov = spec.published(spec.published(cov).T)
    cov[infinite] = cov[:, infinite] = np.nan
    coefficients = np.append(-fit[LOG_Z, 0], fit[ETA])
    results = NodeFitted(
        sample=spec.sample,
        params=pd.Series(spec.published(fit[ETA]), spec.param_names),
        covariance=covariance.with_matrix((cov + cov.T) / 2),
        llf=float(coefficients @ observed),
        converged=steps >= 0 and not infinite.any(),
        options=options,
        spec=spec,
        coefficients=coefficients[None],
        means=fit[MEAN : MEAN + 1].copy(),
        iterations=steps if steps >= 0 else limit,
    )
    if infinite.any():
        results.warn(
            f"The estimates of {listing(results.params.index[infinite])} run to infinity: some "
            "combination of levels never occurs. Merge rare levels, or pass penalty=0.01.",
            SeparationWarning,
        )
    elif steps < 0:
        results.warn(
            f"The fit did not converge in {limit} steps. Raise maxiter"
            + ("." if newton else ', or use method="newton".'),
            ConvergenceWarning,
        )
    return results


def _runaways(
    spec: JointSpec, stats: np.ndarray, total: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A fit under a vanishing penalty, and which estimates keep moving as it vanishes."""
    lattice = spec.lattice
    fits = []
    for penalty in np.array([1e-3, 1e-5]) * max(spec.weights.min(), 1e-6 * total[0]):
        criterion = Criterion(lattice, stats, uniform_prior(lattice, penalty))
        fits.append(criterion.fit(total, new_chain(lattice), None)[1])
    return fits[1], np.abs(spec.published(fits[1][ETA] - fits[0][ETA])) > 0.1


def _inverse_spread(centred: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The inverse sample covariance of the statistics: the simplified iteration's metric."""
    spread = (centred.T * weights) @ centred / weights.sum()
    if np.linalg.matrix_rank(spread, hermitian=True) < len(spread):
        raise FitError(
            "The simplified iteration needs the statistics' sample covariance, which is singular "
            'here: there are too few distinct response patterns. Use method="newton".'
        )
    return np.linalg.inv(spread)


@model_function
def mvord_node(
    formula: str,
    data: Data,
    *,
    method: Method = "newton",
    penalty: float = 0.0,
    cov_type: NodeCovType | None = None,
    maxiter: int | None = None,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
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
    levels, weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`. `levels` is one list for all responses, or a dict by name.

    Returns
    -------
    MultivariateOrdinalNodeResults

    Examples
    --------
    >>> import ordmodels as om
    >>> node = om.mvord_node("N3 + N5 ~ 1", om.datasets.load_bfi())
    >>> round(float(node.params["psi[N3:1|2]"]), 2)
    -0.34
    """
    return fit_from(MultivariateOrdinalNode, locals())
