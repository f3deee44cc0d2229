"""Probabilities, averaged over rows, with their delta-method uncertainty.

An *estimate* here is an array whose last axis holds a value, and then its derivative along each
of some directions in the parameters. The directions are uncorrelated and have unit variance, so
sums and differences of estimates are estimates, and a variance is a sum of squares.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Quantity
from ordmodels.core.features.needs import Need
from ordmodels.core.fitted import Fitted
from ordmodels.core.results import from_probabilities, level_index
from ordmodels.errors import check_choice, silenced

#: New values for some of a frame's columns.
Changes = Mapping[str, Any]
#: A step in the parameters, in standard errors.
_STEP = 1e-3
#: Past this condition number of the directions, steps grow with it, up to so many times.
_MILD_CONDITION = 1e6
_LONGEST_STRETCH = 30.0
#: Several versions of a frame are predicted in one call, up to this many rows.
_STACKED_ROWS = 100_000
#: A derivative below this is taken to be zero.
_NEGLIGIBLE = 1e-8


def step_along(params: Array, direction: Array) -> float:
    """The step of a central difference, along a direction that is one standard error long."""
    # Where a standard error exceeds its parameter, the step follows the parameter.
    relative_error = np.abs(direction / np.maximum(np.abs(params), 1.0)).max()
    # A scale term far from zero makes most parameters tiny, and their errors large beside them.
    nonzero = params != 0
    typical = np.median(np.abs(direction[nonzero] / params[nonzero])) if nonzero.any() else 0.0
    return _STEP / max(1.0, relative_error, min(float(typical), 100.0))


class Delta:
    """The delta method for a fit: its parameters, and a square root of their covariance.

    The columns of `directions` are that root, followed by a unit vector for each parameter that
    has no variance. A fit with no covariance has no directions. With `spanning`, they are the
    root's axes instead, which serve for derivatives even where there are no standard errors.
    """

    def __init__(self, fit: Fitted, spanning: bool = False) -> None:
        self.params, root = fit.uncertain()
        #: Why there are no standard errors; empty if there are.
        self.why_not = fit.lacks(Need.DELTA)

        self._root = root
        self.directions = np.empty((len(self.params), 0))
        #: How many directions, at the end, belong to parameters without a variance.
        self._n_undefined = 0
        if root is not None and spanning:
            self.directions = np.nan_to_num(root.spanning())
        elif root is not None and not self.why_not:
            # A parameter without a variance gets a direction too, to see what depends on it.
            undefined = np.eye(len(self.params))[:, root.undefined]
            self.directions = np.hstack([np.nan_to_num(root.loadings), undefined])
            self._n_undefined = undefined.shape[1]

    @cached_property
    def stretch(self) -> float:
        """How much longer the steps must be, for the derivative of a predicted probability.

        Far from a covariate's origin the parameters cancel, and each prediction has fewer digits.
        """
        condition = 1.0 if self._root is None else self._root.condition()
        return float(np.clip(condition / _MILD_CONDITION, 1.0, _LONGEST_STRETCH))

    def derivatives(
        self, function: Callable[[np.ndarray], np.ndarray], stretch: float = 1.0
    ) -> Iterator[np.ndarray]:
        """The derivative of `function` along each direction, by central differences."""
        for direction in self.directions.T:
            step = stretch * step_along(self.params, direction)
            with silenced():
                up = function(self.params + step * direction)
                down = function(self.params - step * direction)
            yield (up - down) / (2 * step)

    def estimate(
        self, function: Callable[[np.ndarray], np.ndarray], stretch: float = 1.0
    ) -> np.ndarray:
        """`function` at the parameters, and its derivatives."""
        value = function(self.params)
        return np.stack([value, *self.derivatives(function, stretch)], axis=-1)

    def loadings(self, estimate: np.ndarray) -> np.ndarray:
        """L such that L·L' is the covariance; NaN where a parameter without a variance matters."""
        end = estimate.shape[-1] - self._n_undefined
        along_root = estimate[..., 1:end]
        along_undefined = estimate[..., end:]
        unknown = (np.abs(along_undefined) > _NEGLIGIBLE).any(axis=-1, keepdims=True)
        # A column of zeros leaves room for the NaN even where the root has no columns.
        padded = np.concatenate([along_root, np.zeros(unknown.shape)], axis=-1)
        return np.where(unknown, np.nan, padded)

    def errors(self, function: Callable[[np.ndarray], np.ndarray], like: np.ndarray) -> np.ndarray:
        """The standard errors of a large result `like`, holding one derivative at a time."""
        return self.errors_from(self.derivatives(function), like)

    def errors_from(self, derivatives: Iterable[np.ndarray], like: np.ndarray) -> np.ndarray:
        """`errors`, given the result's derivative along each direction."""
        variance = np.zeros(like.shape)
        n_defined = self.directions.shape[1] - self._n_undefined
        for position, derivative in enumerate(derivatives):
            if position < n_defined:
                variance += derivative**2
            else:
                variance[np.abs(derivative) > _NEGLIGIBLE] = np.nan
        return np.sqrt(variance)


class Surface:
    """A fit's probabilities on some rows, as their covariates and the parameters vary.

    This one asks only for ``fit.prob``. A fit that is a `HasSurface` has a faster one.
    """

    def __init__(self, fit: Fitted, frame: pd.DataFrame, delta: Delta) -> None:
        self.fit = fit
        self.frame = frame
        self.delta = delta

    def prob(self, params: np.ndarray) -> np.ndarray:
        """Rows by levels."""
        return self.fit.prob(self.frame, params)

    def derivatives(self) -> Iterator[Array]:
        """The derivative of `prob` along each of the delta method's directions."""
        return self.delta.derivatives(self.prob, self.delta.stretch)

    def errors(self, matrix: Array, value: Array) -> Array:
        """The standard errors of `value`, which is each row's probabilities times `matrix`."""
        return self.delta.errors_from((slope @ matrix for slope in self.derivatives()), value)

    def changed(self, changes: Changes) -> pd.DataFrame:
        """The frame with some columns replaced."""
        return with_columns(self.frame, changes)

    def sums(self, versions: Iterable[Changes], weights: np.ndarray) -> np.ndarray:
        """For each version of the frame, the estimate of each level's weighted sum over rows."""
        # Rows that make up a case together cannot be stacked: their cases would merge.
        one_row_per_case = len(weights) == len(self.frame)
        size = max(1, _STACKED_ROWS // len(weights)) if one_row_per_case else 1
        estimates = [self._stacked(batch, weights) for batch in _batches(versions, size)]
        return np.concatenate(estimates)

    def _stacked(self, versions: Sequence[Changes], weights: np.ndarray) -> np.ndarray:
        """`sums` for a few versions, whose rows are predicted together as one frame."""
        if len(self.frame.columns):
            frames = [self.changed(changes) for changes in versions]
            stacked = pd.concat(frames, ignore_index=True)
        else:
            stacked = self.frame.reindex(range(len(versions) * len(self.frame)))

        def weighted_sums(params: np.ndarray) -> np.ndarray:
            prob = self.fit.prob(stacked, params)
            return weights @ prob.reshape(len(versions), len(weights), -1)

        return self.delta.estimate(weighted_sums, self.delta.stretch)

    def slope(self, up: Changes, down: Changes, width: Array | float, weights: Array) -> Array:
        """The estimate of the weighted sum of derivatives, from two versions `width` apart."""
        if isinstance(width, np.ndarray) and len(width) > len(weights):
            # The rows of a case share the variable's value, and so its width.
            first_rows = np.unique(self.fit.frame_units(self.frame), return_index=True)[1]
            width = width[first_rows]
        high, low = self.sums([up, down], weights / width)
        return high - low


def _batches(versions: Iterable[Changes], size: int) -> Iterator[list[Changes]]:
    """The versions in lists of `size`, of which the last may be shorter."""
    batch = []
    for changes in versions:
        batch.append(changes)
        if len(batch) == size:
            yield batch
            batch = []
    if batch:
        yield batch


def surface_of(fit: Fitted, frame: pd.DataFrame, delta: Delta) -> Surface:
    """The fit's own surface, or else the general one."""
    return fit.surface(frame, delta) or Surface(fit, frame, delta)


def with_columns(frame: pd.DataFrame, changes: Changes) -> pd.DataFrame:
    """A clean frame with some columns replaced, which shares the others."""
    columns = {name: changes.get(name, column) for name, column in frame.items()}
    return pd.DataFrame(columns, index=frame.index, copy=False)


def quantity(fit: Fitted, which: Quantity, uncertain: bool = False) -> tuple[Array, pd.Index]:
    """The matrix that turns levels' probabilities into `which`, and labels for its columns.

    With `uncertain`, the last cumulative probability, which is always one, is left out.
    """
    check_choice("which", which, get_args(Quantity))
    fit.check_quantity(which)
    response = fit.response
    n_levels = len(response.levels)
    matrix = np.asarray(from_probabilities(np.eye(n_levels), response, which))
    matrix = matrix.reshape(n_levels, -1)
    labels = level_index(["mean"] if which == "mean" else response.levels).rename(response.name)
    if uncertain and which == "cumprob":
        return matrix[:, :-1], labels[:-1]
    return matrix, labels
