"""Lets a model refuse a design for its size, before the design's matrix is made."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from ordmodels.errors import InputError

#: Given a design's numbers of rows and of columns, it raises an InputError if they are too many.
SizeCheck: TypeAlias = Callable[[int, int], None]
#: So many cells (16 MB) are made without asking.
SMALL = 2 * 10**6
#: A column counts when more than this share of its sum of squares is its own.
_OWN_SHARE = 1e-10
#: Where Linux states a container's memory, in the two versions of its control groups.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def refuse_if_large(
    check: SizeCheck, rows: int, columns: int, build: Callable[[np.ndarray], np.ndarray]
) -> None:
    """Run `check` on a design, of which `build` makes the rows at given positions.

    Collinear columns will be dropped, so they must not count. A design that seems too large is
    therefore read in blocks, until its independent columns are too many or its rows run out.
    The model must still check the design that it ends up with.
    """
    if rows * columns <= SMALL:
        return
    refusal = _refusal(check, rows, columns)
    if refusal is None:
        return

    # Shuffled rows show most levels of a factor early, however the data are sorted.
    order = np.random.default_rng(0).permutation(rows)
    origin = build(order[:1])
    gram = np.zeros((columns, columns))
    length = max(SMALL // columns, 1)
    next_look = columns
    for start in range(0, rows, length):
        block = build(order[start : start + length])
        block -= origin
        gram += block.T @ block
        seen = start + len(block)
        if seen >= min(next_look, rows):
            if _refusal(check, rows, _rank(gram)) is not None:
                raise refusal
            next_look = 2 * seen


def _refusal(check: SizeCheck, rows: int, columns: int) -> InputError | None:
    try:
        check(rows, columns)
    except InputError as error:
        return error
    return None


def _rank(gram: np.ndarray) -> int:
    """How many columns are clearly independent, by a pivoted Cholesky factorisation."""
    lengths = np.sqrt(np.diag(gram))
    lengths[lengths == 0] = 1.0
    scaled = gram / lengths
    scaled /= lengths[:, None]
    return int(lapack.dpstrf(scaled.T, tol=_OWN_SHARE, overwrite_a=True)[2])


def memory_ceiling() -> float:
    """The most bytes that this process can have: the machine's, the container's or its own limit.

    It is infinite on Windows, which refuses an allocation that it cannot honour.
    """
    ceilings = [math.inf]
    if sys.platform != "win32":
        import resource

        ceilings.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        ceilings.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        for name in _CONTAINER_LIMITS:
            try:
                ceilings.append(int(Path(name).read_text(encoding="ascii")))
            except (OSError, ValueError):  # no container, or one without a limit
                continue
    return min(ceiling for ceiling in ceilings if ceiling > 0)
