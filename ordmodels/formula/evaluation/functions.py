"""The functions that every formula knows."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from numpy.typing import ArrayLike
from patsy.mgcv_cubic_splines import TE, CubicRegressionSpline
from patsy.splines import BS
from patsy.state import Center, Standardize

from ordmodels.errors import DataWarning, InputError, listing, suggestion, warn
from ordmodels.formula.columns.labels import factorize, match_labels, recode
from ordmodels.formula.evaluation.bases import NaturalSpline, Polynomial
from ordmodels.stored import Stored

#: ``at()`` remembers the labels of a column that has at most this many.
_MOST_REMEMBERED = 1000


@dataclass
class C:
    """Marks values as a factor, with patsy's arguments."""

    data: Any
    contrast: Any = None
    levels: Any = None
    ordered: bool = False


def factor(
    data: ArrayLike,
    contrast: object = None,
    levels: Sequence[Hashable] | None = None,
    labels: Sequence[Hashable] | None = None,
    ordered: bool = False,
) -> C:
    """R's name for `C`, with R's arguments too. The second may be the levels, as it is there."""
    if levels is None and isinstance(contrast, list | tuple | range) and np.ndim(contrast) == 1:
        levels = contrast
        contrast = None
    if labels is not None:
        if levels is None or len(levels) != len(labels):
            raise InputError("In factor(), labels= needs levels=, with one value for each label.")
        codes, unknown = recode(pd.Series(data), levels, "factor()")
        if unknown:
            raise InputError(f"factor() does not list the value {listing(unknown)}. Add it.")
        levels = list(dict.fromkeys(labels))
        data = np.array([*labels, None], dtype=object)[codes]
    return C(data, contrast, levels, ordered)


def combine(*values: object) -> list[object]:
    """R's ``c()``."""
    return list(values)


def hinge(x: ArrayLike, knot: float) -> np.ndarray:
    """max(x - knot, 0)."""
    return np.maximum(np.asarray(x, dtype=float) - knot, 0.0)


class At:
    """``at(x, value)``: 1 where x has that value, or one in a list of values, else 0.

    It is a stateful transform so that a value which the training rows lack is an error.
    """

    def memorize_chunk(self, x: ArrayLike, value: object) -> None:
        column = pd.Series(x)
        _, labels = factorize(column)
        wanted = list(value) if isinstance(value, list | tuple | set) else [value]
        found = match_labels(wanted, labels, str(column.name))
        if (found < 0).any():
            absent = wanted[int(np.argmin(found))]
            raise InputError(
                f"at() asks for {column.name} = {absent!r}, which does not occur. "
                f"The values are {listing(labels, 12)}.{suggestion(absent, labels)}"
            )
        self.seen = labels if len(labels) <= _MOST_REMEMBERED else []
        self.chosen = [labels[i] for i in found]

    def memorize_finish(self) -> None:
        """There is nothing more to learn."""

    def transform(self, x: ArrayLike, value: object) -> np.ndarray:
        codes, labels = factorize(pd.Series(x))
        known = self.seen or self.chosen
        found = match_labels(labels, known, "at()")
        is_chosen = [position >= 0 and known[position] in self.chosen for position in found]
        return np.array(is_chosen, dtype=float)[codes]


class Scale(Standardize):
    """patsy's ``scale``, which also takes R's ``scale=`` for its own ``rescale=``."""

    def memorize_chunk(
        self,
        x: ArrayLike,
        center: bool = True,
        rescale: bool = True,
        ddof: int = 0,
        scale: bool = True,
    ) -> None:
        if any(
            np.ndim(flag) or flag not in (True, False, None) for flag in (center, rescale, scale)
        ):
            raise InputError(
                "In scale(), center= and scale= are TRUE or FALSE. For an origin a and a unit b "
                "of your own, write I((x - a) / b)."
            )
        super().memorize_chunk(x)

    def transform(
        self,
        x: ArrayLike,
        center: bool = True,
        rescale: bool = True,
        ddof: int = 0,
        scale: bool = True,
    ) -> np.ndarray:
        return super().transform(x, center, rescale and scale, ddof)


class BSpline(BS):
    """patsy's ``bs``, continued past the boundary knots, where patsy raises."""

    def transform(self, x: ArrayLike, *args: object, **options: object) -> np.ndarray:
        from scipy import interpolate

        values = np.asarray(x, dtype=float).ravel()
        knots = self._all_knots
        slack = 1e-3 * (knots[-1] - knots[0])
        if values.min() < knots[0] - slack or values.max() > knots[-1] + slack:
            warn(
                f"{getattr(x, 'name', 'x')} goes beyond the range of its spline, {knots[0]:g} to "
                f"{knots[-1]:g}. The end pieces are extrapolated, and may be far off.",
                DataWarning,
            )
        count = len(knots) - self._degree - 1
        basis = interpolate.BSpline(knots, np.eye(count), self._degree)(values)
        keep_first = args[3] if len(args) > 3 else options.get("include_intercept", False)
        return basis if keep_first else basis[:, 1:]


#: For each kind of patsy's transforms: its class, and the attribute behind each value that we save.
TRANSFORMS: dict[str, tuple[type, dict[str, str]]] = {
    "center": (Center, {"sum": "_sum", "count": "_count"}),
    "standardize": (
        Standardize,
        {"count": "current_n", "mean": "current_mean", "squares": "current_M2"},
    ),
    "b_spline": (BS, {"degree": "_degree", "knots": "_all_knots"}),
    "cubic_spline": (CubicRegressionSpline, {"knots": "_all_knots", "constraints": "_constraints"}),
    "tensor": (TE, {"constraints": "_constraints"}),
}


@dataclass(eq=False)
class Memory(Stored, tag="formula.memory"):
    """What a stateful transform has learned, such as a mean or a spline's knots."""

    #: A key of `TRANSFORMS`, or None for a transform whose own attributes are the values.
    kind: str | None
    values: dict[str, object]

    @classmethod
    def of(cls, transform: object) -> Memory:
        """The memory of a transform that has seen the training rows."""
        state = dict(vars(transform))
        for name, value in state.items():
            # patsy sums in extended precision, whose layout differs between machines.
            if getattr(value, "dtype", None) == np.longdouble:
                state[name] = value.astype(float)
        known = type(transform).__module__.startswith(("patsy.", __name__))
        for kind, (base, names) in TRANSFORMS.items():
            if known and isinstance(transform, base):
                return cls(kind, {name: state[attribute] for name, attribute in names.items()})
        return cls(None, state)

    def restore(self, transform: object) -> None:
        """Put the memory into a new transform."""
        names = TRANSFORMS[self.kind][1] if self.kind else {}
        for name, value in self.values.items():
            vars(transform)[names.get(name, name)] = value


BUILTINS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__ if name != "Q"},
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt")},
    "np": np,
    "pd": pd,
    "C": C,
    "factor": factor,
    "c": combine,
    "TRUE": True,
    "FALSE": False,
    "poly": patsy.stateful_transform(Polynomial),
    "ns": patsy.stateful_transform(NaturalSpline),
    "at": patsy.stateful_transform(At),
    "bs": patsy.stateful_transform(BSpline),
    "scale": patsy.stateful_transform(Scale),
    "hinge": hinge,
}
