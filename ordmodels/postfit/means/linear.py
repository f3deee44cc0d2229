"""Means of a model's linear predictors over the reference grid, with their exact derivatives."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ordmodels.aliases import Array
from ordmodels.postfit.effects.linpred import along_directions, latent_of, with_slopes
from ordmodels.postfit.means.grid import Grid, Values, Weights
from ordmodels.postfit.means.nesting import Nest, averaging

#: Contrasts times rows that are checked for estimability at once.
_CELLS = 2_000_000


class LinearMeans:
    """The predictors' means at each combination of `cells`, over the grid's other variables.

    `table` is cells by predictors by (value, derivatives in `params`). With `scale`, the one
    predictor is the logarithm of the scale. With `average`, predictors that the cells move alike
    become their mean, and separate ones that they do not move are left out.
    """

    def __init__(
        self,
        grid: Grid,
        cells: Values,
        weights: Weights = "equal",
        *,
        average: bool = False,
        scale: bool = False,
        nests: Sequence[Nest] = (),
    ) -> None:
        self.grid = grid
        self.fit = grid.fit
        named = grid.variables.chosen(list(cells))
        self.nests = nests
        self.averaging = averaging(grid, cells, weights, nests, additive=True)
        self.frame = grid.frame(self.averaging.mixture, cells)
        #: Cells by the rows that each is averaged over.
        self.weights = self.averaging.weights

        latent = latent_of(self.fit, self.frame)
        self.meaning = latent.meaning
        self.has_scale = latent.log_scale is not None
        self._in_units = self.has_scale and not scale
        columns = {variable.column for variable in named}
        moved_alike = latent.uneven is not None and not latent.uneven & columns
        #: None where there is one predictor.
        self.labels = None if scale or (average and moved_alike) else latent.labels
        #: Whether the predictors were averaged.
        self.averaged = self.labels is None and len(latent.labels) > 1
        predictor = latent.log_scale if scale and latent.log_scale else latent.location

        def means(params: Array) -> Array:
            rows = predictor(params)
            if self.labels is None:
                rows = np.nanmean(rows.reshape(len(rows), -1), axis=1, keepdims=True)
            return self._by_cell(rows)

        self.table = with_slopes(means, self.fit.params.to_numpy(dtype=float))
        if average and latent.uneven is None:
            self._drop_unmoved()

    def _by_cell(self, rows: Array) -> Array:
        """Each cell's weighted mean of a table with a row for each of its predictions."""
        stacked = rows.reshape(*self.weights.shape, rows.shape[1])
        return (self.weights[:, None] @ stacked)[:, 0]

    def _drop_unmoved(self) -> None:
        """Leave out the predictors that are the same in all cells, unless all of them are.

        Such are a reference alternative's utility, and a node that lacks the variable.
        """
        moved = np.ptp(self.table[..., 1:], axis=0).any(axis=-1)
        if self.labels is not None and moved.any():
            self.table = self.table[:, moved]
            self.labels = self.labels[moved]

    def estimate(self) -> Array:
        """The means as `effects.delta` has estimates.

        With scale terms, their unit is the geometric mean of the scale over the grid. The
        model's own unit, the scale at the reference levels, would change with the coding.
        """
        table = self.table
        if self._in_units:
            unit = LinearMeans(self.grid, {}, scale=True, nests=self.nests)
            log_scale = unit.table[0, 0]
            # The product rule, for the mean times exp(-log scale).
            table = table.copy()
            table[..., 1:] -= table[..., :1] * log_scale[1:]
            table *= np.exp(-log_scale[0]) if unit.scale_is_known() else np.nan
        return along_directions(table, self.grid.population.delta)

    def scale_is_known(self) -> bool:
        """Whether the data determine the mean log scale of the first cell."""
        design = self.fit.designs().get("scale[{}]")
        if design is None:
            return True
        weights = self.weights[0]
        tolerance = np.abs(weights).sum()
        for null_space in design.null_spaces:
            first_cell = null_space.departures(self.frame)[: len(weights)]
            if not (np.abs(weights @ first_cell) <= tolerance).all():
                return False
        return True

    def estimable(self, contrasts: Array) -> np.ndarray:
        """Whether the data determine each of these combinations of the cells."""
        if not self.fit.rank_deficient:
            return np.ones(len(contrasts), dtype=bool)
        n_pieces = 1 + len(contrasts) * self.weights.size // _CELLS
        found = []
        for piece in np.array_split(contrasts, n_pieces):
            of_rows = (piece[:, :, None] * self.weights).reshape(len(piece), self.weights.size)
            found.append(self.fit.estimable(self.frame, of_rows))
        return np.concatenate(found)

    def estimable_part(self, contrasts: Array) -> Array:
        """A basis of the combinations of `contrasts` that the data determine."""
        if self.estimable(contrasts).all():
            return contrasts
        by_row = np.nan_to_num(self.fit.departures(self.frame))
        by_cell = self._by_cell(by_row)
        # The estimable combinations are the left null space of the contrasts' departures.
        vectors, singular_values, _ = np.linalg.svd(contrasts @ by_cell)
        tolerance = np.abs(self.weights).sum(axis=1).max() * np.abs(contrasts).sum(axis=1).max()
        rank = (singular_values > tolerance).sum()
        return vectors[:, rank:].T @ contrasts


def independent(slopes: Array, contrasts: Array, tolerance: float = 1e-9) -> Array:
    """Independent combinations of a table's entries that span these contrasts of its rows.

    `slopes` has the entries' derivatives. What the model makes zero, whatever its parameters, is
    left out, and so is what involves an entry that is NaN.
    """
    missing = np.isnan(slopes).any(axis=2).ravel()
    slopes = np.nan_to_num(slopes)
    largest = np.abs(slopes).max(axis=(0, 1))
    slopes = slopes / np.where(largest > 0, largest, 1.0)

    # Each contrast of the rows is taken in each column.
    of_entries = np.kron(contrasts, np.eye(slopes.shape[1]))
    complete = np.abs(of_entries) @ missing == 0
    of_entries = of_entries[complete]
    if not len(of_entries):
        return of_entries

    derivatives = of_entries @ slopes.reshape(len(missing), -1)
    vectors, singular_values, _ = np.linalg.svd(derivatives, full_matrices=False)
    kept = singular_values > tolerance * np.abs(of_entries).max()
    return vectors[:, kept].T @ of_entries
