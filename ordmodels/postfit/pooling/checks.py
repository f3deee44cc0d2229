"""Whether fits to imputed data sets estimate the same parameters."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.features import refusals
from ordmodels.core.features.needs import Need
from ordmodels.core.fitted import Fitted
from ordmodels.errors import InputError, NotApplicableError, listing, silenced
from ordmodels.formula import Factor
from ordmodels.postfit.effects.linpred import linpred_of

#: The fits' predictions are compared on about this many rows.
_ROWS = 300
_SAME_MODEL = "Fit the same formula, with the same options, to every imputed data set."
_MERGE = "Merge that level with another in all the imputations, or impute only observed levels."
_FIXED = (
    "Give it fixed numbers, the same in every fit: bs(x, knots=[...], lower_bound=, upper_bound=), "
    "ns(x, knots=[...], boundary_knots=[...]), I(x - 40) for center(x), or poly(x, 2, raw=True)."
)


def check_poolable(fits: Sequence[Fitted]) -> None:
    """Refuse fits that Rubin's rules do not apply to, and say what to do."""
    for fit in fits:
        _check_one(fit)
    with silenced():
        for position in range(1, len(fits)):
            # Only the first difference is reported, and no check after it is run.
            for difference in _differences(fits[0], fits[position]):
                raise InputError(f"fits[0] and fits[{position}] cannot be pooled: {difference}")


def _check_one(fit: Fitted) -> None:
    """Refuse a fit that could not be pooled with any other."""
    if fit.has("imputations"):
        raise InputError("These results are pooled already. Pool all the single fits at once.")
    refusals.require(fit, "om.pool")
    if fit.lacks(Need.ROWS):
        raise NotApplicableError(
            "Pooling checks on the rows that the parameters mean the same, and a fit was saved "
            "without them. Pool first, and then save the pooled results with rows=False."
        )


def _differences(first: Fitted, other: Fitted) -> Iterator[str]:
    """How two fits differ, with the remedy. Each check takes the earlier ones to have passed."""
    yield from _option_differences(first, other)
    yield from _survey_differences(first, other)
    yield from _cluster_differences(first, other)
    yield from _response_differences(first, other)
    yield from _covariate_differences(first, other)
    yield from _name_differences(first, other)
    yield from _prediction_differences(first, other)


def _option_differences(first: Fitted, other: Fitted) -> Iterator[str]:
    other_options = _options(other)
    for name, value in _options(first).items():
        other_value = other_options.get(name)
        if value != other_value:
            yield f"their {name} differs ({value} and {other_value}). {_SAME_MODEL}"


def _options(fit: Fitted) -> dict[str, object]:
    """The choices that must be the same in every fit, by the words that a message uses."""
    options: dict[str, object] = {"kind of model": fit.title, "response": fit.response.name}
    for name, value in fit.kind():
        if name != "Quadrature":  # the number of points may be chosen from the data
            options[name.lower()] = value
    options["covariance type"] = fit.covariance.kind
    options["weight type"] = fit.sample.weight_type
    options["weighting"] = fit.sample.weighted
    if fit.has("random effects"):  # its random terms leave no trace in `params`
        options["formula"] = "".join(fit.formula.split())
    options["bias reduction"] = bool(fit.options.get("bias_reduction"))
    return options | fit.settings()


def _survey_differences(first: Fitted, other: Fitted) -> Iterator[str]:
    """How the designs differ. The weights' values may, as estimated ones do."""
    design = first.covariance.survey
    other_design = other.covariance.survey
    if design is None or other_design is None:
        return
    remedy = "Give every fit the same Survey and all the rows, and choose rows with subset=."
    if design.note != other_design.note:
        yield f'their designs differ ("{design.note}" and "{other_design.note}"). {remedy}'
    for (name, count), (_, other_count) in zip(design.facts, other_design.facts, strict=True):
        if count != other_count:
            yield f"their designs differ ({name}: {count} and {other_count}). {remedy}"
    if _has_unequal_weights(first) != _has_unequal_weights(other):
        yield f"the design of only one has unequal weights. {remedy}"


def _has_unequal_weights(fit: Fitted) -> bool:
    return bool(np.ptp(fit.sample.weights) > 0)


def _cluster_differences(first: Fitted, other: Fitted) -> Iterator[str]:
    """Whether the same rows fall into different numbers of clusters."""
    clusters = first.covariance.clusters
    other_clusters = other.covariance.clusters
    if clusters is None or other_clusters is None or clusters.count == other_clusters.count:
        return
    if np.array_equal(first.sample.positions, other.sample.positions):
        counts = f"{clusters.count:,} and {other_clusters.count:,}"
        yield f"their groups= differ, with {counts} clusters. {_SAME_MODEL}"


def _response_differences(first: Fitted, other: Fitted) -> Iterator[str]:
    levels = list(first.response.levels)
    other_levels = list(other.response.levels)
    if levels == other_levels:
        return
    if _has_slopes_alone(first) and _are_rising_numbers(levels, other_levels):
        return
    yield _levels_differ(f"the response {first.response.name!r}", levels, other_levels)


def _covariate_differences(first: Fitted, other: Fitted) -> Iterator[str]:
    frame = _fitted_rows(first)
    other_frame = _fitted_rows(other)
    other_factors = _factors(other)
    for key, factor in _factors(first).items():
        if key in other_factors and not factor.on_cutoff:
            yield from _level_differences(factor, other_factors[key])
            yield from _transform_differences(factor, other_factors[key], frame, other_frame)


def _name_differences(first: Fitted, other: Fitted) -> Iterator[str]:
    if first.names == other.names:
        return
    shared = set(first.names) & set(other.names)
    unshared = [name for name in first.names + other.names if name not in shared]
    dropped = first.dropped_columns() + other.dropped_columns()
    what = f"only one has {listing(unshared, 4)}" if unshared else "their parameters' order differs"
    remedy = _SAME_MODEL
    if any(name in dropped for name in unshared):
        remedy = "It was dropped as collinear from the other. Merge levels, or leave the term out."
    yield f"{what}. {remedy}"


def _prediction_differences(first: Fitted, other: Fitted) -> Iterator[str]:
    """Whether the same parameters predict differently, which catches what no option shows."""
    frame = _fitted_rows(first)
    units = first.frame_units(frame)
    stride = 1 + units.max() // _ROWS
    rows = frame[units % stride == 0].reset_index(drop=True)
    params = first.params.to_numpy(dtype=float)
    try:
        same = _close(_predictions(first, rows, params), _predictions(other, rows, params))
    except (InputError, KeyError):
        same = False
    if not same:
        yield (
            "the same values of their parameters give different predictions. Their link, reference "
            "level, contrasts, constraints or offset differ, or the model takes knots or a scale "
            f"from the data, as two_index does. {_SAME_MODEL} Or average the fits' predict()."
        )


def _fitted_rows(fit: Fitted) -> pd.DataFrame:
    frame, _, _ = fit.new_rows(None)
    return frame


def _has_slopes_alone(fit: Fitted) -> bool:
    """Whether the cutpoints are outside `params`, whose meaning then needs no list of levels."""
    return fit.narrowed("linpred") is not fit


def _are_rising_numbers(*level_lists: list[Any]) -> bool:
    indexes = [pd.Index(levels) for levels in level_lists]
    return all(index.dtype.kind in "if" and index.is_monotonic_increasing for index in indexes)


def _levels_differ(what: str, one: list[object], two: list[object]) -> str:
    unshared = set(one) ^ set(two)
    if unshared:
        return f"{what} has {listing(sorted(unshared, key=str), 4)} in only one of them. {_MERGE}"
    return f"the levels of {what} are in different orders. Declare one order for all the data sets."


def _factors(fit: Fitted) -> dict[tuple[str, int], Factor]:
    """The fitted factors by their code and, as a model's parts may each have one, their number."""
    found: dict[tuple[str, int], Factor] = {}
    times_seen: Counter[str] = Counter()
    for factor in fit.factors():
        found[factor.code, times_seen[factor.code]] = factor
        times_seen[factor.code] += 1
    return found


def _level_differences(one: Factor, two: Factor) -> Iterator[str]:
    if one.levels == two.levels:
        return
    if one.levels is None or two.levels is None:
        yield f"{one.code} is a number in one and a factor in the other. Give it one dtype."
    else:
        yield _levels_differ(one.code, one.levels, two.levels)


def _transform_differences(
    one: Factor, two: Factor, frame: pd.DataFrame, other_frame: pd.DataFrame
) -> Iterator[str]:
    """Whether a transform, such as a spline, learned something else from each fit's rows."""
    if one.is_column or not set(one.variables) <= set(frame.columns):
        return
    try:
        same = _close(one.values(frame), two.values(frame))
    except InputError:  # as beyond a spline's outer knots
        same = False
    if same and not one.rowwise:
        same = frame[one.variables].equals(other_frame[one.variables])
    if not same:
        yield (
            f"{one.code} takes its knots, centre or scale from the data, and they differ, so its "
            f"coefficients mean different things. {_FIXED}"
        )


def _predictions(fit: Fitted, rows: pd.DataFrame, params: Array) -> Array:
    """What a fit predicts with these values for its `params`."""
    if _has_slopes_alone(fit):
        return linpred_of(fit, rows).location(params)
    return fit.given("zero").prob(rows, params)


def _close(one: Array, two: Array) -> bool:
    """Whether two arrays agree but for rounding, measured against each column's largest value."""
    if one.shape != two.shape:
        return False
    tolerance = 1e-9 * np.abs(np.nan_to_num(one)).max(axis=0)
    return bool(np.isclose(one, two, rtol=0, atol=tolerance, equal_nan=True).all())
