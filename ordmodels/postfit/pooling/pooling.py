"""`pool`: the estimates and covariance by Rubin's rules, and warnings about the imputations."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.rubin import PooledCovariance
from ordmodels.core.results import Results, fitted
from ordmodels.errors import DataWarning, InferenceWarning, InputError, counted, listing
from ordmodels.formula import Sample
from ordmodels.postfit.pooling.checks import check_poolable
from ordmodels.postfit.pooling.fitted import PooledFit
from ordmodels.postfit.pooling.results import PooledResults

#: Stands for infinity in a survey's degrees of freedom, since its tests are always t and F.
_LARGEST_DF = 1e15
#: With more cutpoints than this, a response counts as continuous.
_MANY_CUTPOINTS = 20
#: The most warnings of the single fits that the pooled summary repeats.
_PROBLEMS_SHOWN = 5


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
        ``df_resid``, in which a continuous response's cutpoints count as one.
        ``float("inf")`` gives Rubin's large-sample degrees of freedom.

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
    results = _read_fits(fits)
    _check_df_complete(df_complete)
    imputations = [fitted(one) for one in results]
    check_poolable(imputations)
    if df_complete is None:
        df_complete = min(complete_df(one) for one in imputations)

    first = imputations[0]
    estimates = np.array([one.params.to_numpy(dtype=float) for one in imputations])
    fit = PooledFit(
        sample=first.sample,
        params=pd.Series(estimates.mean(axis=0), first.params.index),
        covariance=_pooled_covariance(imputations, estimates, float(df_complete)),
        converged=all(one.converged for one in imputations),
        results=results,
    )
    _warn_if_identical(fit, estimates)
    _warn_if_rows_differ(fit)
    _warn_if_irregular(fit)
    _warn_if_predictions_differ(fit)
    _repeat_problems(fit)
    return PooledResults(results[0].model, fit)


def _read_fits(fits: Iterable[Results]) -> list[Results]:
    """The user's list or dict of results, as a list."""
    if isinstance(fits, Mapping):
        fits = fits.values()
    results = list(fits) if isinstance(fits, Iterable) else []
    if len(results) < 2 or not all(isinstance(one, Results) for one in results):
        raise InputError(
            "fits must be a list of two or more fitted models, one for each imputed data set."
        )
    return results


def _check_df_complete(df_complete: float | None) -> None:
    is_number = isinstance(df_complete, Real) and not isinstance(df_complete, bool)
    if df_complete is not None and not (is_number and df_complete > 0):
        raise InputError(f"df_complete must be a positive number, not {df_complete!r}.")


def _pooled_covariance(
    imputations: list[Fitted], estimates: np.ndarray, df_complete: float
) -> PooledCovariance:
    """Rubin's total covariance: the mean within the fits, plus (1 + 1/m) times that between."""
    complete = imputations[0].covariance.with_matrix(None)
    if complete.survey is not None:
        complete = replace(complete, df=min(df_complete, _LARGEST_DF))
    rules = PooledCovariance(
        "pooled", sampling=complete.sampling, df=df_complete, complete=complete
    )
    return rules.pooling([fit.covariance for fit in imputations], estimates)


def complete_df(fit: Fitted) -> float:
    """The degrees of freedom of one fit's covariance."""
    covariance = fit.covariance
    if math.isfinite(covariance.df):
        return covariance.df
    if covariance.clusters is not None:
        return covariance.clusters.count - 1
    residual_df = max(fit.n_effective - _n_spent(fit), 1)
    if not covariance.is_empirical:
        return residual_df
    return max(min(_count_units(fit) - 1, residual_df), 1)


def _n_spent(fit: Fitted) -> int:
    """The parameters that cost a degree of freedom each.

    A continuous response has a cutpoint for nearly every row. Together they only transform it, and
    count as one intercept, as in the linear model of its ranks.
    """
    if fit.has("continuous response"):
        return len(fit.params) + 1
    n_cuts = sum(name.startswith("cut[") for name in fit.names)
    if n_cuts > _MANY_CUTPOINTS:
        return fit.n_free - n_cuts + 1
    return fit.n_free


def _count_units(fit: Fitted) -> float:
    """The number of independent units, such as a GEE's people, with their frequency weights."""
    _, first_rows = np.unique(fit.units(), return_index=True)
    if fit.sample.weight_type == "frequency":
        return fit.sample.weights[first_rows].sum()
    return len(first_rows)


def _warn_if_identical(fit: PooledFit, estimates: np.ndarray) -> None:
    if not np.ptp(estimates, axis=0).any():
        fit.warn(
            "All the fits have the same estimates, so pooling adds no uncertainty. Either nothing "
            "that the model uses was imputed, or the same data set was fitted every time.",
            DataWarning,
        )


def _warn_if_rows_differ(fit: PooledFit) -> None:
    samples = [one.sample for one in fit.imputations()]
    n_used = np.array([sample.nobs for sample in samples])
    n_missing = np.array([_rows_with_missing_values(sample) for sample in samples])
    incomplete = np.flatnonzero(n_missing > n_missing.min()).tolist()
    given_equally_many = np.ptp(n_used + n_missing) == 0
    if incomplete and given_equally_many:
        fit.warn(
            f"{_which_fits(incomplete)} dropped more rows with missing values than the others. If "
            "the original data are among the data sets, often as imputation 0, leave them out: "
            "they are no imputation.",
            DataWarning,
        )
    elif np.ptp(n_used) > 0:
        fit.warn(
            f"The fits have from {n_used.min():,} to {n_used.max():,} rows. That is right only for "
            "a subset that depends on imputed values. The summary describes the first fit's rows.",
            DataWarning,
        )


def _rows_with_missing_values(sample: Sample) -> int:
    return sum(count for reason, count in sample.dropped.items() if "missing" in reason)


def _warn_if_irregular(fit: PooledFit) -> None:
    irregular = [position for position, one in enumerate(fit.imputations()) if not one.regular]
    if irregular:
        fit.warn(
            f"{_which_fits(irregular)} had no finite, interior solution, which spoils the pooled "
            "estimates. Their summaries give the cause and a remedy.",
            InferenceWarning,
        )


def _warn_if_predictions_differ(fit: PooledFit) -> None:
    """Warn of mixed models of which only some predict for a typical group."""
    if not fit.first.has("random effects"):
        return
    kinds = [one.about_effects() for one in fit.imputations()]
    others = [position for position, kind in enumerate(kinds) if kind != kinds[0]]
    if others:
        fit.warn(
            f"{_which_fits(others)} and the first treat the random effects differently: some set "
            "them to zero, and some average over them. The coefficients are right, but pooled "
            "predictions, effects and means mix the two. Give every fit the same with_random().",
            InferenceWarning,
        )


def _which_fits(positions: list[int]) -> str:
    return f"{counted(len(positions), 'fit')} (at {listing(positions)} in fits)"


def _repeat_problems(fit: PooledFit) -> None:
    """Put the regular fits' warnings in the pooled summary. The user has been given them once."""
    imputations = fit.imputations()
    counts: Counter[str] = Counter()
    for one in imputations:
        if one.regular:
            counts.update(one.problems)
    for problem in list(counts)[:_PROBLEMS_SHOWN]:
        fit.problems.append(f"In {counts[problem]} of the {len(imputations)} fits: {problem}")
