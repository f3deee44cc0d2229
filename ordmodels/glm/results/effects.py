"""Effects of a (ratio, link, design) model from its derivatives, without predicting again."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.fitted import Fitted
from ordmodels.errors import InferenceWarning, warn
from ordmodels.formula import Design
from ordmodels.glm.kernel.problem import Structure
from ordmodels.glm.kernel.ratios import Ratio
from ordmodels.postfit.effects.delta import Changes, Delta, Surface

#: Rows times cutpoints that are worked on at once, so that they stay in the processor's cache.
_BLOCK = 16_384
#: A step in the linear predictors, in units of the latent scale.
_STEP = 1e-4


@dataclass(eq=False)
class LinearForm:
    """A model in which ``eta = ([1, x] @ coefficients(params) + offset) / exp(z @ g)``."""

    #: Its ratio and link turn eta into probabilities.
    structure: Structure
    #: x is their matrices, side by side.
    designs: Sequence[Design]
    #: From the parameters to a table of [1, x]'s columns by cutpoints.
    coefficients: Callable[[Array], Array]
    #: Gives z. Its coefficients g are the last parameters.
    scale: Design | None = None
    offset: Callable[[pd.DataFrame], Array | None] | None = None


class LinearEffects(Fitted):
    """A fit whose effects are fast, because it gives its `linear_form`."""

    def linear_form(self) -> LinearForm | None:
        """The model as a linear form; None if it has none."""
        raise NotImplementedError

    def surface(self, frame: pd.DataFrame, delta: Delta) -> Surface:
        """The probabilities on a clean frame."""
        form = self.linear_form()
        return Surface(self, frame, delta) if form is None else _Linear(self, frame, delta, form)


class _Linear(Surface):
    """Keeps the rows' columns, and rebuilds only those that a change touches.

    `columns` holds 1, x and z, with a row for each. `_totals` gives each level's weighted sum,
    followed by its derivatives in the table of coefficients and in g.
    """

    def __init__(self, fit: Fitted, frame: pd.DataFrame, delta: Delta, form: LinearForm) -> None:
        super().__init__(fit, frame, delta)
        self.form = form
        self.kernel = form.structure.kernel
        self.designs = [*form.designs, *([form.scale] if form.scale else [])]
        blocks = [design.build(frame).T for design in self.designs]
        self.columns = np.vstack([np.ones((1, len(frame))), *blocks])
        self.table, self.g = self._split(delta.params)
        self.width = len(self.table)
        self.offset = form.offset(frame) if form.offset else None
        self._base = self._predictors(delta.params)
        self._moved: dict[tuple[bytes, int], Array] = {}

    def _split(self, params: Array) -> tuple[Array, Array]:
        """The table of coefficients, and the scale coefficients g."""
        count = len(self.form.scale.recipes) if self.form.scale else 0
        return self.form.coefficients(params), params[len(params) - count :]

    def _predictors(self, params: Array) -> tuple[Array, Array | None]:
        """eta's numerator, cutpoints by rows, and the logarithm of its denominator."""
        table, g = self._split(params)
        top = table.T @ self.columns[: self.width]
        top += 0.0 if self.offset is None else self.offset
        return top, g @ self.columns[self.width :] if len(g) else None

    def prob(self, params: np.ndarray) -> np.ndarray:
        top, log_scale = self._predictors(params)
        eta = top if log_scale is None else top * np.exp(-log_scale)
        return self.form.structure.probabilities(eta.T)

    @cached_property
    def _chain(self) -> Array:
        """The derivatives of the table and of g along the directions."""
        flat = self.delta.estimate(lambda p: np.concatenate([a.ravel() for a in self._split(p)]))
        return flat[:, 1:]

    def derivatives(self) -> Iterator[Array]:
        """By the chain rule, which stays exact where scores or scales bend the predictor."""
        top, log_scale = self._base
        shrink = 1.0 if log_scale is None else np.exp(-log_scale)
        eta = top * shrink
        for change in self._chain.T:
            of_table, of_scale = np.split(change, [self.table.size])
            moved = of_table.reshape(self.table.shape).T @ self.columns[: self.width]
            if log_scale is not None:
                moved = moved * shrink - eta * (of_scale @ self.columns[self.width :])
            with np.errstate(all="ignore"):
                derivative = self.kernel.tangent(eta, moved)
            yield derivative.T

    def _estimate(self, totals: Array) -> Array:
        return np.column_stack([totals[:, 0], totals[:, 1:] @ self._chain])

    def _rebuilt(self, changes: Changes) -> tuple[list[int], Array]:
        """The positions in `columns` that these changes touch, and their new values."""
        at = []
        values = [np.empty((0, len(self.frame)))]
        first = 1
        frame = self.changed(changes)
        for design in self.designs:
            named: list[int] = []
            for name in changes:
                named.extend(design.involving(name))
            touched = np.unique(design.row_column[named]).tolist()
            if touched:
                at += [first + j for j in touched]
                values.append(design.build(frame, touched).T)
            first += len(design.recipes)
        return at, np.vstack(values)

    def _offset_change(self, changes: Changes) -> Array | None:
        """How a variable that is also the offset moves it; None if it does not."""
        if self.offset is None or self.form.offset is None:
            return None
        change = self.form.offset(self.changed(changes)) - self.offset  # type: ignore[operator]
        return change if change.any() else None

    def sums(self, versions: Iterable[Changes], weights: np.ndarray) -> np.ndarray:
        return np.array([self._estimate(self._version(changes, weights)) for changes in versions])

    def _version(self, changes: Changes, weights: Array) -> Array:
        at, new = self._rebuilt(changes)
        old = self.columns[at]
        self.columns[at] = new
        try:
            return self._totals(weights, at, new - old, self._offset_change(changes))
        finally:
            self.columns[at] = old

    def slope(
        self, up: Changes, down: Changes, width: Array | float, weights: np.ndarray
    ) -> np.ndarray:
        """Variables that shift eta alike in all rows share a few passes over the rows."""
        [name] = up
        at = self._own_columns(name)
        if at is None or self._offset_change(up) is not None:
            return super().slope(up, down, width, weights)
        shift = self.table[at].sum(axis=0)
        # The derivative is linear in the shift: one direction serves all parallel slopes.
        ones = np.ones(len(shift))
        if np.ptp(shift) == 0:
            parts = [(shift[0], ones)]
        else:
            parts = list(zip(shift, np.diag(ones), strict=True))
        totals: Any = sum(size * self._along(direction, weights) for size, direction in parts)
        by_cut = self._along(0 * ones, weights)[:, 1 : 1 + len(shift)]
        totals[:, 0] = by_cut @ shift
        for j in at:
            totals[:, 1 + j * len(shift) : 1 + (j + 1) * len(shift)] += by_cut
        return self._estimate(totals)

    def _own_columns(self, name: str) -> list[int] | None:
        """The columns of x that are this variable itself; None if it enters in any other way."""
        at = []
        by_column = []
        for design in self.designs:
            for recipe in design.recipes:
                by_column.append([design.factors[code] for code, _ in recipe])
        for j, factors in enumerate(by_column, 1):
            if any(name in factor.variables for factor in factors):
                if j >= self.width or len(factors) > 1 or not factors[0].is_column:
                    return None
                at.append(j)
        return at

    def _along(self, direction: Array, weights: Array) -> Array:
        """The totals' derivative as eta's numerator moves; with no direction, the totals."""
        key = (direction.tobytes(), id(weights))
        if key in self._moved:
            return self._moved[key]
        if direction.any():
            log_scale = self._base[1]
            step = _STEP * (1.0 if log_scale is None else np.exp(log_scale.min()))
            up = self._totals(weights, shift=step * direction[:, None], check=False)
            down = self._totals(weights, shift=-step * direction[:, None], check=False)
            self._moved[key] = (up - down) / (2 * step)
        else:
            self._moved[key] = self._totals(weights)
        return self._moved[key]

    def _totals(
        self,
        weights: Array,
        at: Sequence[int] = (),
        change: Array | None = None,
        shift: Array | None = None,
        check: bool = True,
    ) -> Array:
        """The totals, where `columns[at]` differ by `change` and eta's numerator by `shift`."""
        top, log_scale = self._base
        width, cuts = self.table.shape
        loads = np.zeros((len(self.columns), cuts + 1))
        loads[:width, :cuts] = self.table
        loads[width:, cuts] = self.g
        loads = loads[list(at)].T
        shifts = None if shift is None else np.broadcast_to(shift, top.shape)
        cumulative = self.form.structure.ratio == "cumulative"
        add = _cumulative if cumulative else _general
        size = max(_BLOCK // cuts, 256)
        totals = np.zeros((cuts + 1, 1 + self.table.size + len(self.g)))
        crossed = False
        for first in range(0, len(weights), size):
            rows = slice(first, first + size)
            eta = top[:, rows]
            w = weights[rows]
            x = self.columns[:, rows]
            moved = None if change is None else loads @ change[:, rows]
            if moved is not None:
                eta = eta + moved[:cuts]
            if shifts is not None:
                eta = eta + shifts[:, rows]
            inner = w
            if log_scale is not None:
                shrink = np.exp(-log_scale[rows] - (0.0 if moved is None else moved[cuts]))
                eta = eta * shrink
                inner = w * shrink
            with np.errstate(all="ignore"):
                totals += add(self.kernel, eta, x[:width], x[width:], w, inner)
            if check and cumulative and (eta[1:] < eta[:-1] - 1e-3).any():
                crossed = True
        if crossed:
            warn(
                "The cutpoints cross at some of these values, where a probability is negative. "
                "A non-parallel cumulative model holds only near the data that it was fitted on.",
                InferenceWarning,
            )
        return totals


def _general(kernel: Ratio, eta: Array, x: Array, z: Array, weights: Array, inner: Array) -> Array:
    """One block's totals. `inner` is the weights over the scale."""
    units = np.eye(len(eta))[:, :, None]
    by_table = [(kernel.tangent(eta, np.broadcast_to(u, eta.shape)) * inner) @ x.T for u in units]
    parts = [kernel.probabilities(eta) @ weights, np.stack(by_table, 2).reshape(len(eta) + 1, -1)]
    if len(z):
        parts.append((kernel.tangent(eta, -eta) * weights) @ z.T)
    return np.column_stack(parts)


def _cumulative(
    kernel: Ratio, eta: Array, x: Array, z: Array, weights: Array, inner: Array
) -> Array:
    """The same, where each cumulative probability depends on one cutpoint alone."""
    cuts = np.arange(len(eta))
    density = kernel.link.pdf(eta)
    below = np.zeros((len(eta) + 2, 1 + len(x) * len(eta) + len(z)))
    below[1:-1, 0] = kernel.link.cdf(eta) @ weights
    below[-1, 0] = weights.sum()
    own = 1 + cuts[:, None] + len(eta) * np.arange(len(x))
    below[1 + cuts[:, None], own] = (density * inner) @ x.T
    if len(z):
        below[1:-1, -len(z) :] = -(density * eta * weights) @ z.T
    return below[1:] - below[:-1]
