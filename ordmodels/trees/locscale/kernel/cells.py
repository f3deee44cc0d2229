"""The model so far as a table of counts, and the candidate splits of one of its leaves."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ordmodels.trees.locscale.kernel import compiled

LOCATION = 0
SCALE = 1
#: With less information in some direction, the fit is too far from quadratic to screen by.
_LEAST_EIGENVALUE = 0.5


@dataclass
class Cells:
    """Counts by (location leaf, scale leaf) and level, with the estimates. See `compiled`."""

    counts: np.ndarray
    slots: np.ndarray
    params: np.ndarray
    link: compiled.LinkCode
    loglike: float = -np.inf

    def fit(self) -> None:
        """Move `params` to the maximum."""
        self.loglike = compiled.maximise(self.params, self.counts, self.slots, *self.link, np.inf)

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """The score and the observed information."""
        size = len(self.params)
        score = np.empty(size)
        info = np.empty((size, size))
        compiled.evaluate(self.params, self.counts, self.slots, *self.link, score, info)
        return score, info + np.tril(info, -1).T

    @cached_property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The information's eigenvalues, rising, and eigenvectors. Ask only after `fit`."""
        return np.linalg.eigh(self.derivatives()[1])

    @property
    def tolerance(self) -> float:
        """Likelihood ratios that differ by less than this are tied."""
        return 1e-7 - 1e-12 * self.loglike


class Leaf:
    """One leaf, with the model widened by a parameter for one side of a split."""

    def __init__(self, model: Cells, component: int, slot: int) -> None:
        self.model = model
        self.cells = np.flatnonzero(model.slots[:, component] == slot)
        self.n_classes = len(self.cells) * model.counts.shape[1]
        added = model.slots[self.cells]
        added[:, component] = len(model.params)
        self._slot = slot
        self._slots = np.vstack([model.slots, added])
        self._counts = np.vstack([model.counts, np.zeros_like(model.counts[self.cells])])
        self._start = np.append(model.params, model.params[slot] if slot >= 0 else 0.0)
        self._widened = (self._start, self._counts, self._slots, self.cells, *model.link)
        self._no_screen = np.empty((self.n_classes, 0))

    def ratios(self, table: np.ndarray, offered: np.ndarray, to_beat: float = 0.0) -> np.ndarray:
        """The likelihood ratio of each split of a table (bin, class).

        It is -inf for splits that are not offered, or that the screen finds far below `to_beat`.
        """
        loglikes = np.empty(len(offered))
        before = np.zeros(self.n_classes)
        screen = self.screen if to_beat else self._no_screen
        # Compiled code cannot be interrupted, so each call is kept short.
        size = 20 + 200_000 // len(self._start) ** 2
        for first in range(0, len(offered), size):
            part = slice(first, first + size)
            rows = table[part].copy()
            rows[0] += before
            before = rows.sum(axis=0)
            loglikes[part] = compiled.scan(
                rows, offered[part], *self._widened, np.inf, to_beat / 2, screen
            )
        return 2 * (loglikes - self.model.loglike)

    def reaches(
        self, tables: np.ndarray, offered: np.ndarray, ratio: float, screened: bool
    ) -> np.ndarray:
        """For a stack of tables, whether any split that each offers has at least this ratio."""
        stop = self.model.loglike + ratio / 2
        screen = self.screen if screened else self._no_screen
        best = compiled.best_of_each(tables, offered, *self._widened, stop, ratio / 2, screen)
        return best >= stop

    @cached_property
    def screen(self) -> np.ndarray:
        """What one row of each class adds to the score test of a split.

        The columns are the score u of the new parameter, its information w, and its information
        v with the others, whitened. Summed over one side, the statistic is u² / (w - v'v). There
        are no columns where that says too little about the likelihood ratio.
        """
        model = self.model
        size = len(self.model.params)
        values, vectors = model.spectrum
        if model.link[0] >= compiled.FIRST_HEAVY_TAILED or values[0] < _LEAST_EIGENVALUE:
            return self._no_screen
        n_levels = model.counts.shape[1]
        screen = np.zeros((self.n_classes, size + 2))
        for j in np.flatnonzero(model.counts[self.cells]):
            slots = self._slots[[len(model.slots) + j // n_levels]]
            row = np.eye(1, n_levels, j % n_levels)
            score, info = Cells(row, slots, self._start, model.link).derivatives()
            cross = info[-1, :-1]
            if self._slot >= 0:  # The new parameter as a difference from the leaf's own.
                cross[self._slot] += info[-1, -1]
            screen[j] = score[-1], info[-1, -1], *(cross @ vectors / np.sqrt(values))
        return screen
