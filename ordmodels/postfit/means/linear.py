"""Means of a model's linear predictors over the reference grid, with their exact derivatives."""

from __future__ import annotations

import numpy as np

from ordmodels.aliases import Array
from ordmodels.postfit.effects.linpred import along_directions, latent_of, with_slopes
from ordmodels.postfit.means.coefficients import kronecker
from ordmodels.postfit.means.grid import Grid, Values, Weights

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
    ) -> None:
        self.grid, self.fit = grid, grid.fit
        named = [variable for name in cells for variable in grid.variables.chosen([name])]
        mixture = grid.additive_mixture(grid.varying(v.name for v in named), weights)
        self.frame, self.weights = grid.frame(mixture, cells), mixture.weights
        latent, params = latent_of(self.fit, self.frame), self.fit.params.to_numpy(dtype=float)
        even = latent.uneven is not None and not latent.uneven & {v.column for v in named}
        #: None where there is one predictor.
        self.labels = None if scale or (average and even) else latent.labels
        self.has_scale, self.meaning = latent.log_scale is not None, latent.meaning
        #: Whether the predictors were averaged.
        self.averaged = self.labels is None and len(latent.labels) > 1

        def means(values: Array) -> Array:
            rows = (latent.log_scale if scale and latent.log_scale else latent.location)(values)
            if self.labels is None:
                rows = np.nanmean(rows.reshape(len(rows), -1), axis=1, keepdims=True)
            return self.weights @ rows.reshape(-1, len(self.weights), rows.shape[1])

        self.table = with_slopes(means, params)
        moved = np.ptp(self.table[..., 1:], axis=0).any(axis=-1)
        if average and self.labels is not None and latent.uneven is None and moved.any():
            # Such as a reference alternative's utility, or a node that lacks the variable.
            self.table, self.labels = self.table[:, moved], self.labels[moved]
        self._in_units = self.has_scale and not scale

    def estimate(self) -> Array:
        """The means as `postfit.delta` has estimates.

        With scale terms, their unit is the geometric mean of the scale over the grid. The
        model's own unit, the scale at the reference levels, would change with the coding.
        """
        table = self.table
        if self._in_units:
            unit = LinearMeans(self.grid, {}, scale=True)
            log_scale, table = unit.table[0, 0], table.copy()
            table[..., 1:] -= table[..., :1] * log_scale[1:]
            table *= np.exp(-log_scale[0]) if unit.scale_is_known() else np.nan
        return along_directions(table, self.grid.population.delta)

    def scale_is_known(self) -> bool:
        """Whether the data determine the mean log scale of the first cell."""
        design, size = self.fit.designs().get("scale[{}]"), len(self.weights)
        gaps = (
            [self.weights @ n.departures(self.frame)[:size] for n in design.null_spaces]
            if design
            else []
        )
        return all((np.abs(gap) <= np.abs(self.weights).sum()).all() for gap in gaps)

    def estimable(self, contrasts: Array) -> np.ndarray:
        """Whether the data determine each of these combinations of the cells."""
        if not self.fit.rank_deficient:
            return np.ones(len(contrasts), dtype=bool)
        pieces = np.array_split(contrasts, 1 + contrasts.size * len(self.weights) // _CELLS)
        found = [self.fit.estimable(self.frame, kronecker(piece, self.weights)) for piece in pieces]
        return np.concatenate(found)

    def estimable_part(self, contrasts: Array) -> Array:
        """A basis of the combinations of `contrasts` that the data determine."""
        if self.estimable(contrasts).all():
            return contrasts
        broken = np.nan_to_num(self.fit.departures(self.frame))
        broken = self.weights @ broken.reshape(contrasts.shape[1], len(self.weights), -1)
        vectors, sizes, _ = np.linalg.svd(contrasts @ broken)
        room = np.abs(self.weights).sum() * np.abs(contrasts).sum(axis=1).max()
        return vectors[:, (sizes > room).sum() :].T @ contrasts


def independent(slopes: Array, contrasts: Array, tolerance: float = 1e-9) -> Array:
    """Independent combinations of a table's entries that span these contrasts of its rows.

    `slopes` has the entries' derivatives. What the model makes zero, whatever its parameters, is
    left out, and so is what involves an entry that is NaN.
    """
    known = ~np.isnan(slopes).any(axis=2)
    slopes = np.nan_to_num(slopes)
    size = np.abs(slopes).max(axis=(0, 1))
    slopes = slopes / np.where(size > 0, size, 1.0)
    wide = np.kron(contrasts, np.eye(slopes.shape[1]))
    wide = wide[np.abs(wide) @ ~known.ravel() == 0]
    if not len(wide):
        return wide
    vectors, sizes, _ = np.linalg.svd(wide @ slopes.reshape(known.size, -1), full_matrices=False)
    kept = sizes > tolerance * np.abs(wide).max()
    return vectors[:, kept].T @ wide
