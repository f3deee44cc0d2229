"""Probabilities, averaged over rows, with their delta-method uncertainty.

An *estimate* here is an array whose last axis holds a value, and then its derivative along each
of some directions in the parameters. The directions are uncorrelated and have unit variance, so
sums and differences of estimates are estimates, and a variance is a sum of squares.
"""

from __future__ import annotations

import inspect
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any, Protocol, get_args, runtime_checkable

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Quantity
from ordmodels.core.fitted import Fitted
from ordmodels.core.results import from_probabilities, level_index
from ordmodels.errors import Held, check_choice, diverted, silenced, warn
from ordmodels.formula import Factor

#: New values for some of a frame's columns.
Changes = Mapping[str, Any]
#: A step in the parameters, in standard errors.
_STEP = 1e-3
#: Several versions of a frame are predicted in one call, up to this many rows.
_STACKED_ROWS = 100_000


@runtime_checkable
class HasFurtherParams(Protocol):
    """A fit whose `prob` also rests on estimates that are not in `params`, such as variances."""

    def uncertain(self) -> tuple[Array, Array | None]:
        """`params` followed by those estimates, as `prob` takes them, and their covariance."""


class Delta:
    """A fit's parameters, and its covariance as directions. With no covariance there are none."""

    def __init__(self, fit: Fitted) -> None:
        self.params, matrix = fit.params.to_numpy(dtype=float), fit.covariance.matrix
        if isinstance(fit, HasFurtherParams):
            self.params, matrix = fit.uncertain()
        #: Why there are no standard errors; empty if there are.
        self.why_not = fit.no_delta or fit.covariance.why_not * (fit.covariance.matrix is None)
        self.directions, self._open = np.empty((len(self.params), 0)), 0
        if not self.why_not:
            self._decompose(np.asarray(matrix, dtype=float))

    def _decompose(self, cov: np.ndarray) -> None:
        variances = np.diag(cov)
        undefined = ~(np.isfinite(variances) & (variances >= 0))
        free = np.flatnonzero(~undefined & (variances > 0))
        scale = np.sqrt(variances[free])
        values, vectors = np.linalg.eigh(cov[np.ix_(free, free)] / np.outer(scale, scale))
        known = np.zeros((len(cov), int((values > 0).sum())))
        known[free] = scale[:, None] * vectors[:, values > 0] * np.sqrt(values[values > 0])
        # A parameter without a variance gets a direction too, to see what depends on it.
        self.directions = np.hstack([known, np.eye(len(cov))[:, undefined]])
        self._open = int(undefined.sum())

    def derivatives(self, function: Callable[[np.ndarray], np.ndarray]) -> Iterator[np.ndarray]:
        """The derivative of `function` along each direction, by central differences."""
        room = np.maximum(np.abs(self.params), 1.0)
        for direction in self.directions.T:
            step = _STEP / max(1.0, np.abs(direction / room).max())
            with silenced():
                up, down = (function(self.params + t * direction) for t in (step, -step))
            yield (up - down) / (2 * step)

    def estimate(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """`function` at the parameters, and its derivatives."""
        return np.stack([function(self.params), *self.derivatives(function)], axis=-1)

    def loadings(self, estimate: np.ndarray) -> np.ndarray:
        """L such that L·L' is the covariance; NaN where a parameter without a variance matters."""
        end = estimate.shape[-1] - self._open
        unknown = (np.abs(estimate[..., end:]) > 1e-8).any(axis=-1, keepdims=True)
        padded = np.concatenate([estimate[..., 1:end], np.zeros(unknown.shape)], axis=-1)
        return np.where(unknown, np.nan, padded)

    def errors(self, function: Callable[[np.ndarray], np.ndarray], like: np.ndarray) -> np.ndarray:
        """The standard errors of a large result `like`, holding one derivative at a time."""
        variance, known = np.zeros(like.shape), self.directions.shape[1] - self._open
        for r, change in enumerate(self.derivatives(function)):
            variance += change**2 if r < known else np.where(np.abs(change) > 1e-8, np.nan, 0.0)
        return np.sqrt(variance)


class Surface:
    """A fit's probabilities on some rows, as their covariates and the parameters vary.

    This one asks only for ``fit.prob``. A fit that is a `HasSurface` has a faster one.
    """

    def __init__(self, fit: Fitted, frame: pd.DataFrame, delta: Delta) -> None:
        self.fit, self.frame, self.delta = fit, frame, delta

    def prob(self, params: np.ndarray) -> np.ndarray:
        """Rows by levels."""
        return self.fit.prob(self.frame, params)

    def errors(self, matrix: Array, value: Array) -> Array:
        """The standard errors of `value`, which is each row's probabilities times `matrix`."""
        return self.delta.errors(lambda params: self.prob(params) @ matrix, value)

    def changed(self, changes: Changes) -> pd.DataFrame:
        """The frame with some columns replaced."""
        return with_columns(self.frame, changes)

    def sums(self, versions: Iterable[Changes], weights: np.ndarray) -> np.ndarray:
        """For each version of the frame, the estimate of each level's weighted sum over rows."""
        # Rows that make up a case together cannot be stacked: their cases would merge.
        size = max(1, _STACKED_ROWS // len(weights)) if len(weights) == len(self.frame) else 1
        rest = iter(versions)
        batches = iter(lambda: list(islice(rest, size)), [])
        return np.concatenate([self._stacked(batch, weights) for batch in batches])

    def _stacked(self, versions: Sequence[Changes], weights: np.ndarray) -> np.ndarray:
        frames = [self.changed(changes) for changes in versions]
        frame = pd.concat(frames, ignore_index=True) if self.frame.shape[1] else frames[0]
        frame = frame.reindex(range(len(versions) * len(self.frame)))
        shape = (len(versions), len(weights), -1)
        return self.delta.estimate(lambda p: weights @ self.fit.prob(frame, p).reshape(shape))

    def slope(self, up: Changes, down: Changes, width: Array | float, weights: Array) -> Array:
        """The estimate of the weighted sum of derivatives, from two versions `width` apart."""
        high, low = self.sums([up, down], weights / width)
        return high - low


@runtime_checkable
class HasSurface(Protocol):
    """A fit that knows its probabilities' derivatives."""

    def surface(self, frame: pd.DataFrame, delta: Delta) -> Surface:
        """The probabilities on a clean frame."""


def surface_of(fit: Fitted, frame: pd.DataFrame, delta: Delta) -> Surface:
    """The fit's own surface, or else the general one."""
    return fit.surface(frame, delta) if isinstance(fit, HasSurface) else Surface(fit, frame, delta)


@runtime_checkable
class Narrows(Protocol):
    """A fit that can give some quantity without each level's probability."""

    def narrowed(self, which: str) -> Fitted:
        """A fit of fewer levels that has the same `which`; or the fit itself."""


def narrowed(fit: Fitted, which: str) -> Fitted:
    """The fit to ask for the quantity `which`."""
    return fit.narrowed(which) if isinstance(fit, Narrows) else fit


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
    matrix = np.asarray(from_probabilities(np.eye(len(response.levels)), response, which))
    labels = level_index(["mean"] if which == "mean" else response.levels)
    end = -1 if uncertain and which == "cumprob" else None
    return matrix.reshape(len(matrix), -1)[:, :end], labels.rename(response.name)[:end]


@contextmanager
def warning_once() -> Iterator[None]:
    """Gives each warning once, however many versions of the rows are predicted.

    Two are the same if they share their class, their line of code and their factor of the formula.
    """
    first: dict[object, Held] = {}

    def keep(held: Held) -> None:
        stack = [*traceback.walk_stack(inspect.currentframe())][1:]
        source, line = next((f, n) for f, n in stack if f.f_code is not warn.__code__)
        owners = (frame.f_locals.get("self") for frame, _ in stack)
        factor = next((owner.code for owner in owners if isinstance(owner, Factor)), None)
        first.setdefault((held[1], source.f_code, line, factor), held)

    with diverted(keep):
        yield
    for message, category in first.values():
        warn(message, category)
