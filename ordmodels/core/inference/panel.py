"""Rows as the repeated answers of people."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(eq=False)
class Occasions:
    """The items or visits of some rows. A person answers at most once at each."""

    #: The column that holds them.
    name: str
    #: Each row's position in `labels`, which are in order.
    codes: np.ndarray
    labels: Sequence[Hashable]


@dataclass(eq=False)
class Panel:
    """Who gave each fitted row's answer."""

    #: Each row's person: 0, 1, ...
    person: np.ndarray
    #: Each answer's place among the levels of its own item.
    y: np.ndarray
    #: None where the model does not name them, so that they must be sought among its columns.
    occasions: Occasions | None = None
