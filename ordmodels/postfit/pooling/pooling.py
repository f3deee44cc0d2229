"""`pool`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.rubin import PooledCovariance, deviations_of
from ordmodels.core.results import Results, fitted
from ordmodels.errors import DataWarning, InferenceWarning, InputError, counted, listing
from ordmodels.postfit.pooling.checks import check_poolable
from ordmodels.postfit.pooling.fitted import PooledFit
from ordmodels.postfit.pooling.results import PooledResults


def pool(fits: Iterable[Results], *, df_complete: float | None = None) -> PooledResults:
    """Combine the fits of one model to several imputed data sets, by Rubin's rules.

    The estimates are averaged. Their covariance is the mean of the fits' own, plus (1 + 1/m) times
    that between the m fits. See :doc:`/imputation`.

    Parameters
    ----------
    fits : list of results
        Two or more fits of one parametric model, with any covariance. Fits whose parameters differ
        in name or in meaning, as with a spline's knots, are refused.
    df_complete : float, optional
        The degrees of freedom that the analysis would have if nothing were missing. By default
        they are those of a survey's design; else the number of clusters less one; else the fits'
        ``df_resid``. ``float("inf")`` gives Rubin's large-sample degrees of freedom.

    Returns
    -------
    PooledResults
        Results with ``df`` and ``missing_information`` for each parameter.

    Examples
    --------
    A quick imputation from the other rows, for illustration only:

    >>> import ordmodels as om
    >>> bfi = om.datasets.load_bfi().dropna(subset=["N1"])
    >>> def completed(seed):
    ...     drawn = bfi["N2"].dropna().sample(len(bfi), replace=True, random_state=seed)
    ...     return bfi.fillna({"N2": drawn.set_axis(bfi.index)})
    >>> pooled = om.pool([om.clm("N1 ~ N2 + sex", completed(seed)) for seed in range(5)])
    >>> round(float(pooled.params["N2"]), 1)
    1.3
    """
    given = list(fits.values()) if isinstance(fits, Mapping) else fits
    results = list(given) if isinstance(given, Iterable) else []
    if len(results) < 2 or not all(isinstance(one, Results) for one in results):
        raise InputError(
            "fits must be a list of two or more fitted models, one for each imputed data set."
        )
    number = isinstance(df_complete, Real) and not isinstance(df_complete, bool)
    if df_complete is not None and not (number and df_complete > 0):
        raise InputError(f"df_complete must be a positive number, not {df_complete!r}.")
    each = [fitted(one) for one in results]
    check_poolable(each)
    first, values = each[0], np.array([fit.params.to_numpy(dtype=float) for fit in each])
    deviations = deviations_of(values)
    total = np.mean([fit.covariance.required() for fit in each], axis=0) + deviations @ deviations.T
    df = float(min(map(complete_df, each)) if df_complete is None else df_complete)
    complete = replace(first.covariance, matrix=None)
    complete = complete if complete.survey is None else replace(complete, df=min(df, 1e15))
    rules = PooledCovariance("pooled", sampling=complete.sampling, df=df, complete=complete)
    fit = PooledFit(
        sample=first.sample,
        params=pd.Series(values.mean(axis=0), first.params.index),
        covariance=rules.about(np.diag(total), deviations, total),
        converged=all(fit.converged for fit in each),
        results=results,
    )
    _add_warnings(fit, values)
    return PooledResults(results[0].model, fit)


def complete_df(fit: Fitted) -> float:
    """The degrees of freedom of one fit's covariance."""
    covariance, sample = fit.covariance, fit.sample
    if math.isfinite(covariance.df):
        return covariance.df
    if covariance.clusters is not None:
        return covariance.clusters.count - 1
    residual = max(fit.n_effective - fit.n_free, 1)
    if not covariance.is_empirical:
        return residual
    rows = np.unique(fit.units(), return_index=True)[1]  # such as a GEE's people
    count = sample.weights[rows].sum() if sample.weight_type == "frequency" else len(rows)
    return max(min(count - 1, residual), 1)


def _add_warnings(fit: PooledFit, values: np.ndarray) -> None:
    each = fit.imputations()
    if not np.ptp(values, axis=0).any():
        fit.warn(
            "All the fits have the same estimates, so pooling adds no uncertainty. Either nothing "
            "that the model uses was imputed, or the same data set was fitted every time.",
            DataWarning,
        )
    gaps = [sum(n for why, n in own.sample.dropped.items() if "missing" in why) for own in each]
    offered = {own.sample.nobs + count for own, count in zip(each, gaps, strict=True)}
    incomplete = [k for k, count in enumerate(gaps) if count > min(gaps)]
    if incomplete and len(offered) == 1:
        fit.warn(
            f"{counted(len(incomplete), 'fit')} (at {listing(incomplete)} in fits) dropped more "
            "rows with missing values than the others. If the original data are among the data "
            "sets, often as imputation 0, leave them out: they are no imputation.",
            DataWarning,
        )
    elif len(sizes := {own.sample.nobs for own in each}) > 1:
        fit.warn(
            f"The fits have from {min(sizes):,} to {max(sizes):,} rows. That is right only for a "
            "subset that depends on imputed values. The summary describes the first fit's rows.",
            DataWarning,
        )
    if failed := [k for k, own in enumerate(each) if not own.regular]:
        fit.warn(
            f"{counted(len(failed), 'fit')} (at {listing(failed)} in fits) had no finite, interior "
            "solution, which spoils the pooled estimates. Read their summaries; merge sparse "
            "levels, or use bias_reduction=True.",
            InferenceWarning,
        )
    said = [problem for own in each if own.regular for problem in own.problems]
    for problem in list(dict.fromkeys(said))[:5]:
        fit.problems.append(f"In {said.count(problem)} of the {len(each)} fits: {problem}")
