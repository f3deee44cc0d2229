"""Whether fits to imputed data sets estimate the same parameters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.fitted import Fitted
from ordmodels.errors import InputError, NotApplicableError, listing, silenced
from ordmodels.formula import Factor
from ordmodels.postfit.effects.delta import narrowed
from ordmodels.postfit.effects.estimates import HasImputations
from ordmodels.postfit.effects.linpred import linpred_of
from ordmodels.postfit.effects.variables import fitted_factors

#: The fits' predictions are compared on about this many rows.
_ROWS = 300
_SAME_MODEL = "Fit the same formula, with the same options, to every imputed data set."
_MERGE = "Merge that level with another in all the imputations, or impute only observed levels."
_FIXED = (
    "Give it fixed numbers, the same in every fit: bs(x, knots=[...], lower_bound=, upper_bound=), "
    "ns(x, knots=[...], boundary_knots=[...]), I(x - 40) for center(x), or poly(x, 2, raw=True)."
)


@runtime_checkable
class HasGroups(Protocol):
    """A fit with random effects."""

    def given(self, random: str) -> Fitted:
        """The same fit, predicting in another way."""


def check_poolable(fits: Sequence[Fitted]) -> None:
    """Refuse fits that Rubin's rules do not apply to, and say what to do."""
    for fit in fits:
        if isinstance(fit, HasImputations):
            raise InputError("These results are pooled already. Pool all the single fits at once.")
        why = (
            "The data chose its parameters." if fit.adaptive else narrowed(fit, "linpred").no_delta
        )
        if why or fit.covariance.matrix is None:
            raise NotApplicableError(
                f"Pooling is for parametric models with standard errors, and a {fit.title} is not "
                f"one. {why or fit.covariance.why_not} You can average the fits' predict()."
            )
        if "frame" not in vars(fit.sample):
            raise NotApplicableError(
                "Pooling checks on the rows that the parameters mean the same, and a fit was saved "
                "without them. Pool first, and then save the pooled results with rows=False."
            )
    with silenced():
        for k, other in enumerate(fits[1:], 1):
            for difference in _differences(fits[0], other):
                raise InputError(f"fits[0] and fits[{k}] cannot be pooled: {difference}")


def _differences(first: Fitted, other: Fitted) -> Iterator[str]:
    """How two fits differ, with the remedy. Each check takes the earlier ones to have passed."""
    one, two = _options(first), _options(other)
    for name in one:
        if one[name] != two.get(name):
            yield f"their {name} differs ({one[name]} and {two.get(name)}). {_SAME_MODEL}"
    yield from _sampling_differences(first, other)
    levels, more = list(first.response.levels), list(other.response.levels)
    if levels != more and not (_has_slopes_alone(first) and _ascend(levels) and _ascend(more)):
        yield _levels_differ(f"the response {first.response.name!r}", levels, more)
    frames = [fit.new_rows(None)[0] for fit in (first, other)]
    theirs = _factors(other)
    for key, factor in _factors(first).items():
        if key in theirs and not factor.on_cutoff:
            yield from _factor_differences(factor, theirs[key], frames)
    if first.names != other.names:
        odd = [n for n in (*first.names, *other.names) if (n in first.names) != (n in other.names)]
        dropped = set(odd) & {*first.dropped_columns(), *other.dropped_columns()}
        remedy = "It was dropped as collinear from the other. Merge levels, or leave the term out."
        what = f"only one has {listing(odd, 4)}" if odd else "their parameters' order differs"
        yield f"{what}. {remedy if dropped else _SAME_MODEL}"
    units = first.frame_units(frames[0])
    rows = frames[0][units % (1 + units.max() // _ROWS) == 0].reset_index(drop=True)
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


def _options(fit: Fitted) -> dict[str, object]:
    own = {name.lower(): value for name, value in fit.kind() if name != "Quadrature"}
    options: dict[str, object] = {"kind of model": fit.title, "response": fit.response.name, **own}
    options |= {"covariance type": fit.covariance.kind, "weight type": fit.sample.weight_type}
    options |= {"weighting": fit.sample.weighted}
    if isinstance(fit, HasGroups):  # its random terms leave no trace in `params`
        options["formula"] = "".join(fit.formula.split())
    return options | {"bias reduction": bool(fit.options.get("bias_reduction"))} | fit.settings()


def _sampling_differences(first: Fitted, other: Fitted) -> Iterator[str]:
    """How the designs or clusters differ. The weights' values may, as estimated ones do."""
    one, two = first.covariance, other.covariance
    if one.survey is not None and two.survey is not None:
        remedy = "Give every fit the same Survey and all the rows, and choose rows with subset=."
        if one.survey.note != two.survey.note:
            yield f'their designs differ ("{one.survey.note}" and "{two.survey.note}"). {remedy}'
        for (name, count), (_, theirs) in zip(one.survey.facts, two.survey.facts, strict=True):
            if count != theirs:
                yield f"their designs differ ({name}: {count} and {theirs}). {remedy}"
        if bool(np.ptp(first.sample.weights)) != bool(np.ptp(other.sample.weights)):
            yield f"the design of only one has unequal weights. {remedy}"
    counts = [own.clusters.count for own in (one, two) if own.clusters is not None]
    if len(set(counts)) > 1 and np.array_equal(first.sample.positions, other.sample.positions):
        yield f"their groups= differ, with {counts[0]:,} and {counts[1]:,} clusters. {_SAME_MODEL}"


def _has_slopes_alone(fit: Fitted) -> bool:
    """Whether the cutpoints are outside `params`, whose meaning then needs no list of levels."""
    return narrowed(fit, "linpred") is not fit


def _ascend(levels: list[Any]) -> bool:
    index = pd.Index(levels)
    return index.dtype.kind in "if" and index.is_monotonic_increasing


def _levels_differ(what: str, one: list[object], two: list[object]) -> str:
    if odd := set(one) ^ set(two):
        return f"{what} has {listing(sorted(odd, key=str), 4)} in only one of them. {_MERGE}"
    return f"the levels of {what} are in different orders. Declare one order for all the data sets."


def _factors(fit: Fitted) -> dict[tuple[str, int], Factor]:
    """The fitted factors by their code and, as a model's parts may each have one, their number."""
    found: dict[tuple[str, int], Factor] = {}
    for factor in fitted_factors(fit):
        found[factor.code, sum(code == factor.code for code, _ in found)] = factor
    return found


def _factor_differences(one: Factor, two: Factor, frames: list[pd.DataFrame]) -> Iterator[str]:
    if one.levels != two.levels:
        if one.levels is None or two.levels is None:
            yield f"{one.code} is a number in one and a factor in the other. Give it one dtype."
        yield _levels_differ(one.code, one.levels or [], two.levels or [])
    if one.is_column or not set(one.variables) <= set(frames[0].columns):
        return
    try:
        same = _close(one.values(frames[0]), two.values(frames[0]))
    except InputError:  # as beyond a spline's outer knots
        same = False
    if not one.rowwise:
        same &= frames[0][one.variables].equals(frames[1][one.variables])
    if not same:
        yield (
            f"{one.code} takes its knots, centre or scale from the data, and they differ, so its "
            f"coefficients mean different things. {_FIXED}"
        )


def _predictions(fit: Fitted, rows: pd.DataFrame, params: Array) -> Array:
    """What a fit predicts with these values for its `params`."""
    if _has_slopes_alone(fit):
        return linpred_of(fit, rows).location(params)
    return (fit.given("zero") if isinstance(fit, HasGroups) else fit).prob(rows, params)


def _close(one: Array, two: Array) -> bool:
    room = 1e-9 * np.abs(np.nan_to_num(one)).max(axis=0)
    return one.shape == two.shape and bool(np.isclose(one, two, 0, room, equal_nan=True).all())
