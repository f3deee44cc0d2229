"""Names for the types that many signatures share."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Literal, Protocol, TypeAlias, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray


class ArrowTable(Protocol):
    """A table of another library, such as polars or pyarrow."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


Array: TypeAlias = NDArray[np.float64]
#: A frame, or a dict of columns or of one row's values.
Data: TypeAlias = pd.DataFrame | ArrowTable | Mapping[str, object]
#: A column's name, or a value for each row.
Column: TypeAlias = str | ArrayLike
#: A response's levels in order; by response, where there are several.
Levels: TypeAlias = Sequence[Hashable] | Mapping[str, Sequence[Hashable]]
#: Values that mean "missing": for every column of the formula, or by column.
NaValues: TypeAlias = Hashable | Sequence[Hashable] | Mapping[str, Hashable | Sequence[Hashable]]
#: The user's own names that a formula may use.
Names: TypeAlias = Mapping[str, object]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
#: Linear hypotheses: text such as "a = b", a matrix R, or (R, q).
Hypothesis: TypeAlias = str | ArrayLike | tuple[ArrayLike, ArrayLike]

WeightType: TypeAlias = Literal["frequency", "sampling"]
Missing: TypeAlias = Literal["drop", "raise"]
CovType: TypeAlias = Literal["observed", "expected", "robust", "cluster"]
Quantity: TypeAlias = Literal["prob", "cumprob", "mean"]
Scale: TypeAlias = Literal["prob", "cumprob", "mean", "linpred"]
Which: TypeAlias = Literal["prob", "cumprob", "class", "mean", "linpred"]


class Common(TypedDict, total=False):
    """The keywords that every model hands to `formula.prepare`."""

    levels: Levels | None
    weights: Column | None
    weight_type: WeightType
    subset: Column | None
    missing: Missing
    na_values: NaValues | None
    namespace: Names | None
