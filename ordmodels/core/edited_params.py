"""Checks of ``params`` that a user has replaced or changed, as to plan a study by simulation.

The models read their parameters by position, so the names must stay as they were fitted.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ordmodels.core.fitted import Fitted, flat_names
from ordmodels.errors import DataWarning, InputError, listing, suggestion, warn

#: The members of results that do not depend on ``params``, and serve to put them right.
INDEPENDENT = frozenset(
    {"params", "model", "fit", "supports", "converged", "cov_type", "use_t", "scale"}
    | {"nobs", "levels", "llf", "llnull", "iterations"}
)
_PREDICTING = frozenset(
    {"predict", "predict_quantiles", "predict_interval", "get_prediction", "simulate"}
    | {"get_margeff", "effect_curves", "plot_effects", "marginal_means", "joint_tests"}
    | {"superiority", "sample", "distribution", "marginals", "for_response", "transform"}
)
#: By the feature that marks a model, why its predictions do not follow ``params``.
_NOT_FOLLOWED = {
    "imputations": "Pooled results predict from each imputation's own fit. Change the params of "
    "one of their fits, and use that.",
    "quantile coefficients": "This model predicts from its whole quantile process. To set an "
    "effect, use a parametric model such as clm.",
    "joint distribution": "This model predicts from the distributions in its nodes. To set an "
    "effect, use a parametric model such as ordgee.",
    "canonical correlations": "This model transforms rows by the directions that it fitted. To "
    "set an effect, use a parametric model such as clm.",
}
_REMEDY = "Start again from the fitted params, and set each value under its own name."


def check_params(fit: Fitted, estimates: pd.Series, member: str = "") -> None:
    """Refuse or warn, unless `member` can use `fit.params` in place of the fitted `estimates`."""
    params: object = fit.params
    if not isinstance(params, pd.Series):
        raise InputError(
            f"params must be a Series with the names {listing(flat_names(estimates.index), 12)}, "
            f"and was set to a {type(params).__name__}. {_REMEDY}"
        )
    if not params.index.equals(estimates.index):
        _check_names(flat_names(params.index), flat_names(estimates.index))
    if np.array_equal(params.to_numpy(), estimates.to_numpy()):
        return
    changed = _changed_values(params, estimates)
    if member in _PREDICTING and changed.any():
        for feature, reason in _NOT_FOLLOWED.items():
            if fit.has(feature):
                warn(f"params was changed, but the predictions ignore that. {reason}", DataWarning)


def as_params(values: object, estimates: pd.Series) -> object:
    """What a user assigns to ``params``. Bare numbers, one for each, get the fitted names."""
    is_bare = isinstance(values, list | tuple | np.ndarray)
    if is_bare and np.asarray(values, dtype=object).shape == estimates.shape:
        return pd.Series(values, estimates.index)
    return values


def _check_names(names: list[str], fitted: list[str]) -> None:
    """Refuse names that would give a value to another parameter, and warn of mere new names."""
    if names == fitted:
        return
    known = set(fitted)
    unknown = [name for name in names if name not in known]
    order = f"The parameters are {listing(fitted, 12)}."
    if len(names) != len(fitted):
        raise InputError(f"{_wrong_length(names, fitted, unknown)} {order} {_REMEDY}")
    for name, own in zip(names, fitted, strict=True):
        if name != own and name in known:
            raise InputError(
                f"params is in another order than was fitted: {name!r} stands in the place of "
                f"{own!r}. {order} {_REMEDY}"
            )
    replaced = [own for name, own in zip(names, fitted, strict=True) if name != own]
    warn(
        f"params has the names {listing(unknown)}, which the model does not know. By their "
        f"places, they are read as {listing(replaced)}. Keep the fitted names, and rename only "
        "the tables that you make.",
        DataWarning,
    )


def _wrong_length(names: list[str], fitted: list[str], unknown: list[str]) -> str:
    """What makes `names` too many or too few."""
    if unknown:
        meant = [name for name in fitted if unknown[0] in name]
        hint = f" Did you mean {listing(meant)}?" if meant else suggestion(unknown[0], fitted)
        return f"params was given {listing(unknown)}, which the model does not have.{hint}"
    given = set(names)
    absent = [name for name in fitted if name not in given]
    if absent:
        return f"params lacks {listing(absent)}. To take an effect away, set it to 0."
    return "params has a name twice."


def _changed_values(params: pd.Series, estimates: pd.Series) -> np.ndarray:
    """The mask of the values that were changed, which must be finite numbers."""
    if params.dtype.kind not in "iuf":
        raise InputError(f"params must hold numbers, but has the dtype {params.dtype}. {_REMEDY}")
    values = params.to_numpy(dtype=float, na_value=np.nan)
    changed = ~np.isclose(values, estimates.to_numpy(), rtol=0, atol=0, equal_nan=True)
    undefined = changed & ~np.isfinite(values)
    if undefined.any():
        raise InputError(
            f"params is missing or infinite at {listing(flat_names(params.index[undefined]))}. "
            f"Arithmetic on Series gives NaN where their names differ. {_REMEDY}"
        )
    return changed
