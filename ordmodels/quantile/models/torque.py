"""`torque`: transformed ordinal quantile regression, with one index or several."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ordmodels.core.parallel import parallel_map
from ordmodels.errors import (
    FitError,
    InferenceWarning,
    InputError,
    check_choice,
    check_count,
    counted,
)
from ordmodels.formula import prepare
from ordmodels.postfit.draws import draw_estimates
from ordmodels.postfit.quantiles import QUARTILES, check_quantiles
from ordmodels.quantile.kernel.canonical import Canonical
from ordmodels.quantile.kernel.jitter import Rows
from ordmodels.quantile.kernel.ranks import Array
from ordmodels.quantile.kernel.stages import GRID, Plan, Stages
from ordmodels.quantile.kernel.transformation import TRANSFORMS
from ordmodels.quantile.results.torque import TorqueResults, column_position
from ordmodels.quantile.spec import IndexModel, jitter_options, jittered_cancor

_DISCRETE = 10  # A column with no more distinct values than this counts as discrete.
_MOST_QUANTILES = 200


def torque(
    formula: str,
    data: Any,
    *,
    indices: int | str = "auto",
    quantiles: Any = QUARTILES,
    transform: str = "smooth",
    relative_to: str | None = None,
    knots: int = 4,
    order: int = 3,
    alpha: float = 0.05,
    jitters: int = 10,
    bootstrap: int = 0,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    levels: Any = None,
    weights: Any = None,
    weight_type: str = "frequency",
    subset: Any = None,
    missing: str = "drop",
    namespace: Any = None,
) -> TorqueResults:
    """Fit quantiles of an ordinal response, with no assumed link or error distribution.

    This is TORQUE with one index, and M-TORQUE (Hong and Zhou, 2013) with more. The response is
    jittered, and a rising transformation of it has quantiles that are linear in the covariates.
    Each further index does the same for the residuals of the one before.

    Parameters
    ----------
    formula : str
        ``"y ~ x1 + x2"``.
    data : DataFrame
        The rows.
    indices : int or "auto"
        The number of indices. "auto" takes as many as `cancor` finds, and at least one.
    quantiles : float or sequence of float
        The quantiles whose coefficients are reported. Any other can still be predicted.
    transform : {"smooth", "step"}
        "smooth" makes each transformation strictly increasing. "step" keeps the rank estimate's
        flat stretches: its intervals can be shorter, but its quantiles are then wrong.
    relative_to : str, optional
        The column whose coefficient is set to 1 in `TorqueResults.coefficients` and the summary.
        The default is the one that is furthest from zero where it is weakest, so that no index
        or quantile blows up.
    knots, order, alpha
        As in `cancor`.
    jitters : int
        The number of jitters to average over.
    bootstrap : int
        The number of bootstrap samples for standard errors and intervals. The default is none.
    random_state : int or numpy.random.Generator, optional
        The seed of the jitters and the bootstrap.
    n_jobs : int, optional
        The number of processes for the jitters and the bootstrap. Results do not depend on it.
    progress : bool, optional
        Whether to show progress. By default it shows on a terminal or in a notebook.
    levels, weights, weight_type, subset, missing, namespace
        See :doc:`/formulas`.

    Returns
    -------
    TorqueResults
    """
    model = Torque.from_formula(
        formula,
        data,
        indices=indices,
        quantiles=quantiles,
        transform=transform,
        relative_to=relative_to,
        knots=knots,
        order=order,
        alpha=alpha,
        levels=levels,
        weights=weights,
        weight_type=weight_type,
        subset=subset,
        missing=missing,
        namespace=namespace,
    )
    work: dict[str, Any] = {"n_jobs": n_jobs, "progress": progress}
    return model.fit(jitters=jitters, bootstrap=bootstrap, random_state=random_state, **work)


class Torque(IndexModel):
    """The model behind `torque`. It takes the same keywords, but for those of `fit`."""

    def _setup(
        self,
        formula: str,
        data: Any,
        *,
        indices: int | str = "auto",
        quantiles: Any = QUARTILES,
        transform: str = "smooth",
        relative_to: str | None = None,
        knots: int = 4,
        order: int = 3,
        alpha: float = 0.05,
        **common: Any,
    ) -> None:
        if isinstance(indices, str) and indices != "auto":
            raise InputError(f'indices must be "auto" or a whole number, not {indices!r}.')
        self._indices = None if isinstance(indices, str) else check_count("indices", indices)
        self._quantiles = sorted(check_quantiles(quantiles))
        if len(self._quantiles) > _MOST_QUANTILES:
            raise InputError(
                f"quantiles has {len(self._quantiles):,} values, and the limit is "
                f"{_MOST_QUANTILES}. Others can be predicted without being fitted."
            )
        self._transform = check_choice("transform", transform, TRANSFORMS)
        self._sample = prepare(formula, data, **common)
        self._set_design(knots, order, alpha)
        self._reference = (
            None if relative_to is None else column_position(self._design, relative_to)
        )

    def fit(
        self,
        *,
        jitters: int = 10,
        bootstrap: int = 0,
        random_state: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> TorqueResults:
        """Fit the model. The options are those of `torque`."""
        options = jitter_options(jitters, random_state)
        options["bootstrap"] = check_count("bootstrap", bootstrap, 2) if bootstrap != 0 else 0
        work: dict[str, Any] = {"n_jobs": n_jobs, "progress": progress}
        rows, seed = self._rows(), options["random_state"]
        canonical = jittered_cancor(rows, self._spline, jitters, seed)
        plan = self._plan(self._count_indices(canonical), options)
        others = GRID[np.abs(GRID - plan.taus[:, None]).min(axis=0) > 1e-9]

        stages = Stages(rows, canonical, replace(plan, taus=np.union1d(plan.taus, others)))
        chains = parallel_map(Stages.chain, stages, range(jitters), label="Jitters", **work)

        process, reference = stages.process(chains), self._reference
        if reference is None:
            reference = _safest_reference(process.coefficients(plan.taus)[:, 1:], rows)
        results = TorqueResults(
            self,
            canonical,
            process,
            reference=reference,
            discrete=all(len(np.unique(column)) <= _DISCRETE for column in rows.x.T),
            options={**options, **work},
        )
        if bootstrap:
            draws = draw_estimates(results, bootstrap, seed, **work)
            results._adopt_draws(draws.values)
            if draws.failures:
                message = f"{draws.failure_note} The standard errors rest on the others."
                results._warn(message, InferenceWarning)
        return results

    def _plan(self, n_indices: int, options: dict[str, Any]) -> Plan:
        n_levels, smooth = len(self._sample.response.levels), self._transform == "smooth"
        taus = np.array(self._quantiles)
        return Plan(n_levels, n_indices, taus, smooth, options["jitters"], options["random_state"])

    def _refit(
        self, positions: np.ndarray, weights: Array, n_indices: int, options: dict[str, Any]
    ) -> Array:
        sample, plan = self._sample, self._plan(n_indices, options)
        x, y = self._design.build(sample.frame)[positions], sample.y[positions]
        if len(np.unique(y)) < plan.n_levels:
            raise FitError("These rows lack a level of the response.")
        rows = Rows.prepare(x, y, weights, frequency=self._frequency)
        stages = Stages(rows, jittered_cancor(rows, self._spline, plan.jitters, plan.seed), plan)
        chains = [stages.chain(version) for version in range(plan.jitters)]
        return stages.process(chains).coefficients(plan.taus).ravel()

    def _count_indices(self, canonical: Canonical) -> int:
        if self._indices is None:
            # The covariates' means at K levels span at most K − 1 directions.
            return min(
                max(canonical.dimension(self._alpha), 1), len(self._sample.response.levels) - 1
            )
        most, width = len(canonical.correlations), len(self._design.names)
        if self._indices > most:
            cause = f"the formula has {counted(width, 'covariate column')}"
            if most < width:
                cause = f"knots={self._knots} and order={self._order} allow no more"
            raise InputError(
                f"indices={self._indices} is more than CANCOR can supply: at most {most}, because "
                f'{cause}. Ask for fewer, or pass indices="auto".'
            )
        return self._indices


def _safest_reference(slopes: Array, rows: Rows) -> int:
    """The column whose slope per standard deviation is never far below a regression's largest."""
    centre = np.average(rows.x, axis=0, weights=rows.weights)
    sizes = np.abs(slopes[slopes.any(axis=1)]) * np.sqrt(rows.weights @ (rows.x - centre) ** 2)
    return int((sizes / sizes.max(axis=1, keepdims=True)).min(axis=0, initial=1).argmax())
