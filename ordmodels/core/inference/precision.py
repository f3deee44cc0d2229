"""Terms that double precision cannot hold, such as the square of a timestamp."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.covariance import Clusters
from ordmodels.errors import listing, silenced
from ordmodels.formula import Design

#: With less than this share of a column its own, a standard error keeps under three digits.
_LEAST_SHARE = 1e-10
#: A covariate is far from zero if its range is below this share of its size.
_FAR = 0.05
#: So many rows are looked at first. They clear nearly every design.
_SAMPLE = 2000
_FIRST = 8


def lost_digits(fit: Fitted, clusters: Clusters | None) -> str:
    """A warning if rounding hides what some columns add to the others; else empty."""
    frame = fit.sample.frame
    stride = 1 + len(frame) // _SAMPLE
    for design in fit.designs().values():
        far = [name for name in design.variables if name in frame and _is_far(frame[name], stride)]
        if not far or not _drowned(design, frame.iloc[::stride].reset_index(drop=True), far):
            continue
        columns = _drowned(design, frame, far)
        if columns:
            causes = [name for name in far if set(design.involving(name)) & set(columns)]
            return (
                f"The values of {listing(causes)} lie so far from zero, beside their spread, that "
                f"double precision cannot tell {listing(design.names[j] for j in columns)} from "
                "the other columns. Estimates, standard errors and tests may be wrong. Subtract a "
                f"typical value first: write center({causes[0]}) wherever the formula has it."
            )
    return ""


def _is_far(column: pd.Series, stride: int) -> bool:
    """Whether a column holds numbers that differ by little, beside their size."""
    if not isinstance(column.dtype, np.dtype) or column.dtype.kind not in "iuf":
        return False
    values = column.to_numpy()[::stride]
    # The first few values clear most columns.
    for some in (values[:_FIRST], values):
        numbers = some.astype(float)
        if not np.ptp(numbers) < _FAR * abs(numbers[0]):
            return False
    return True


def _drowned(design: Design, frame: pd.DataFrame, far: list[str]) -> list[int]:
    """The columns of these variables that a constant and the earlier columns all but span."""
    with silenced():
        x = design.build(frame)
    suspects = {int(j) for name in far for j in design.involving(name)}
    drowned = []
    # Columns compete only with those that have the same weights at the cutpoints.
    patterns = np.unique(design.cut_weights, axis=1, return_inverse=True)[1].ravel()
    for pattern in np.unique(patterns):
        members = np.flatnonzero(patterns == pattern)
        columns = np.column_stack([np.ones(len(x)), x[:, design.row_column[members]]])
        own = np.abs(np.asarray(np.linalg.qr(columns, mode="r")).diagonal())
        lengths = np.linalg.norm(columns, axis=0)[: len(own)]
        weak = members[np.flatnonzero(own[1:] < _LEAST_SHARE * lengths[1:])]
        drowned += [int(j) for j in weak if j in suspects]
    return drowned
