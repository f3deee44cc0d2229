"""`torque`: transformed ordinal quantile regression, with one index or several."""

from __future__ import annotations

from typing import Literal, Unpack, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import (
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
from ordmodels.core.model import Model, fit_from, fit_method
from ordmodels.core.numerics.parallel import parallel_map
from ordmodels.errors import InferenceWarning, InputError, check_choice, check_count, counted
from ordmodels.formula import prepare
from ordmodels.postfit.prediction.quantiles import QUARTILES, Quantiles, check_quantiles
from ordmodels.postfit.resampling.draws import draw_estimates
from ordmodels.quantile.kernel.canonical import Canonical, canonical_correlations
from ordmodels.quantile.kernel.jitter import IndexRows
from ordmodels.quantile.kernel.stages import Stages, with_grid
from ordmodels.quantile.reading import IndexSpec, TorqueSpec, Transform, jitter_options
from ordmodels.quantile.results.fitted import NO_COVARIANCE, TorqueFit, block_names
from ordmodels.quantile.results.torque import TorqueResults

_DISCRETE = 10  # A column with no more distinct values than this counts as discrete.
_MOST_QUANTILES = 200


@model_function
def torque(
    formula: str,
    data: Data,
    *,
    indices: int | Literal["auto"] = "auto",
    quantiles: Quantiles = QUARTILES,
    transform: Transform = "smooth",
    relative_to: str | None = None,
    knots: int = 4,
    order: int = 3,
    alpha: float = 0.05,
    jitters: int = 10,
    bootstrap: int = 0,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
) -> TorqueResults:
    """Fit quantiles of an ordinal response, with no assumed link or error distribution.

    This is TORQUE with one index, and M-TORQUE (Hong and Zhou, 2013) with more. The response is
    jittered, and a rising transformation of it has quantiles that are linear in the covariates.
    Each further index does the same for the residuals of the one before. That can follow a change
    of spread, but cannot recover the model's second direction: `two_index` does.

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
        The default is the one that weighs most in the CANCOR index where it is weakest, so that
        the ratios do not blow up. It does not depend on `random_state`.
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
    levels, weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`.

    Returns
    -------
    TorqueResults

    Examples
    --------
    >>> import ordmodels as om
    >>> data = om.datasets.simulate_torque("heteroscedastic", random_state=0)
    >>> fit = om.torque("y ~ x1 + x2", data, indices=1, jitters=2, random_state=0)
    >>> fit.predict_quantiles({"x1": 0.5, "x2": 0.5}, [0.1, 0.5, 0.9]).iloc[0].tolist()
    [2, 3, 4]
    """
    return fit_from(Torque, locals())


class Torque(Model, tag="quantile.torque_model"):
    """The model behind `torque`. It takes the same keywords."""

    _spec: TorqueSpec

    def _setup(
        self,
        formula: str,
        data: Data,
        *,
        indices: int | Literal["auto"] = "auto",
        quantiles: Quantiles = QUARTILES,
        transform: Transform = "smooth",
        relative_to: str | None = None,
        knots: int = 4,
        order: int = 3,
        alpha: float = 0.05,
        **common: Unpack[Common],
    ) -> None:
        if isinstance(indices, str) and indices != "auto":
            raise InputError(f'indices must be "auto" or a whole number, not {indices!r}.')
        count = None if isinstance(indices, str) else check_count("indices", indices)
        taus = sorted(check_quantiles(quantiles))
        if len(taus) > _MOST_QUANTILES:
            raise InputError(
                f"quantiles has {len(taus):,} values, and the limit is {_MOST_QUANTILES}. "
                "Others can be predicted without being fitted."
            )
        check_choice("transform", transform, get_args(Transform))
        self._sample = prepare(formula, data, **common)
        index = IndexSpec.read(self._sample, knots, order, alpha)
        reference = None if relative_to is None else index.position(relative_to)
        self._spec = TorqueSpec(index, count, taus, transform, reference)

    @fit_method
    def fit(
        self,
        *,
        jitters: int = 10,
        bootstrap: int = 0,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> TorqueResults:
        """Fit the model. The options are those of `torque`."""
        options = jitter_options(jitters, random_state)
        options["bootstrap"] = check_count("bootstrap", bootstrap, 2) if bootstrap != 0 else 0
        sample = self._sample
        spec = self._spec
        seed = options["random_state"]
        rows = spec.index.rows(sample, sample.weights)
        canonical = spec.index.cancor(rows, jitters, seed)
        n_levels = len(sample.response.levels)
        n_indices = self._count_indices(canonical)
        taus = np.array(spec.quantiles)
        smooth = spec.transform == "smooth"
        stages = Stages(
            rows, canonical, n_levels, n_indices, with_grid(taus), smooth, jitters, seed
        )
        chains = parallel_map(
            Stages.chain, stages, range(jitters), label="Jitters", n_jobs=n_jobs, progress=progress
        )
        process = stages.process(chains)
        coefficients = process.coefficients(taus)
        columns = ["Intercept", *spec.index.design.names]
        blocks = block_names(spec.blocks(n_indices))
        names = [f"{block}:{column}" for block in blocks for column in columns]
        reference = spec.reference
        if reference is None:
            reference = _safest_reference(spec.index, rows, n_levels)
        fit = TorqueFit(
            sample=sample,
            params=pd.Series(coefficients.ravel(), names),
            covariance=NO_COVARIANCE,
            options={**options, "n_jobs": n_jobs, "progress": progress},
            spec=spec,
            canonical=canonical,
            process=process,
            reference=reference,
            discrete=all(len(np.unique(column)) <= _DISCRETE for column in rows.x.T),
            spreads=np.sqrt(np.average((rows.x - canonical.centre) ** 2, 0, rows.weights)),
        )
        if bootstrap:
            draws = draw_estimates(fit, bootstrap, seed, n_jobs=n_jobs, progress=progress)
            fit = fit.with_draws(draws.values, None)
            if draws.failure_note:
                message = f"{draws.failure_note} The standard errors rest on the others."
                fit.warn(message, InferenceWarning)
        end_fit(fit)
        return TorqueResults(self, fit)

    def _count_indices(self, canonical: Canonical) -> int:
        """The number of indices to fit: the one asked for, or else CANCOR's dimension."""
        wanted = self._spec.n_indices
        index = self._spec.index
        if wanted is None:
            # The covariates' means at K levels span at most K − 1 directions.
            most = len(self._sample.response.levels) - 1
            return min(max(canonical.dimension(index.alpha), 1), most)
        most = len(canonical.correlations)
        width = len(index.design.names)
        if wanted > most:
            cause = f"the formula has {counted(width, 'covariate column')}"
            if most < width:
                cause = f"knots={index.knots} and order={index.order} allow no more"
            raise InputError(
                f"indices={wanted} is more than CANCOR can supply: at most {most}, because "
                f'{cause}. Ask for fewer, or pass indices="auto".'
            )
        return wanted


def _safest_reference(index: IndexSpec, rows: IndexRows, n_levels: int) -> int:
    """The column whose weight per standard deviation is never far below an index's largest.

    The indices are CANCOR's without a jitter, so that no seed has a say.
    """
    found = canonical_correlations(
        rows.x, [rows.y], rows.weights, index.knots, index.order, rows.size
    )
    n_indices = min(max(found.dimension(index.alpha), 1), n_levels - 1)
    spreads = np.sqrt(rows.weights @ (rows.x - found.centre) ** 2)
    loadings = np.abs(found.directions[:, :n_indices].T) * spreads
    share_of_largest = loadings / loadings.max(axis=1, keepdims=True)
    worst_share = share_of_largest.min(axis=0)
    return int(worst_share.round(9).argmax())
