"""The folds of the cross-validation: dealt at random, or the user's own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ordmodels.aliases import Array, Column
from ordmodels.core.numerics.parallel import task_rng
from ordmodels.elasticnet.kernel.validation import deal
from ordmodels.errors import InputError, counted, listing
from ordmodels.formula import Sample, factorize


@dataclass
class Folding:
    """How the folds are drawn and run."""

    count: int
    #: Each row's fold (0, 1, ...), if the user gave them.
    labels: np.ndarray | None
    groups: np.ndarray | None
    seed: int
    n_jobs: int | None
    progress: bool | None

    def held_out(self, sample: Sample, counts: bool) -> Array:
        """Folds by rows: the weight that each holds out. `counts` may be dealt copy by copy."""
        if self.labels is not None:
            _check_levels_remain(sample, self.labels)
            return sample.weights * (self.labels == np.arange(self.count)[:, None])
        observations = sample.total_weight if counts else sample.nobs
        count = int(min(self.count, observations))
        y = np.ascontiguousarray(sample.y, dtype=np.intp)
        return deal(y, sample.weights, counts, self.groups, count, task_rng(self.seed, 0))


def are_labels(folds: object) -> bool:
    """Whether ``folds=`` gives each row's fold, and not the number of folds."""
    is_splitter = hasattr(folds, "split") and not isinstance(folds, str)
    has_splits = isinstance(folds, list | tuple) and any(isinstance(f, tuple) for f in folds[:1])
    if is_splitter or has_splits or isinstance(folds, Iterator):
        raise InputError(
            "folds= takes a number, or each row's fold as a column's name or an array, and not "
            "scikit-learn's splits. Give the rows that each split holds out a label of their own."
        )
    return isinstance(folds, str) or bool(np.iterable(folds))


def read_labels(sample: Sample, folds: Column, groups: np.ndarray | None) -> np.ndarray:
    """The user's own folds, as the codes 0, 1, ... of the fitted rows."""
    codes = factorize(sample.lookup(folds, "folds"))[0]
    gaps = int((codes < 0).sum())
    if gaps:
        raise InputError(f"folds is missing in {counted(gaps, 'row')}. Give every row a fold.")
    labels = np.unique(codes, return_inverse=True)[1]
    if not labels.any():
        raise InputError("folds has the same label in every row. Give at least two folds.")
    if groups is not None:
        divided = len(np.unique(groups[_lie_elsewhere(groups, labels)]))
        if divided:
            raise InputError(
                f"folds divides the rows of {counted(divided, 'group')} among several folds, and "
                "groups= asks to hold each out whole. Give each group one fold."
            )
    return labels


def _lie_elsewhere(kinds: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The rows whose fold is not that of the last row of their kind."""
    fold_of_kind = np.zeros(kinds.max() + 1, dtype=labels.dtype)
    fold_of_kind[kinds] = labels
    return np.asarray(labels != fold_of_kind[kinds])


def _check_levels_remain(sample: Sample, labels: np.ndarray) -> None:
    """Refuse folds of which one holds every row of a level, since the rest cannot fit it."""
    confined = np.setdiff1d(sample.y, sample.y[_lie_elsewhere(sample.y, labels)])
    if len(confined):
        levels = [sample.response.levels[code] for code in confined]
        raise InputError(
            f"One of the folds holds every row where {sample.response.name!r} is "
            f"{listing(levels)}, so the others cannot fit that level. Spread its rows over the "
            "folds, merge it with a neighbour, or give folds= a number."
        )
