"""R's ``poly()`` and ``ns()``, as transforms that remember their training rows."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ordmodels.aliases import Array
from ordmodels.errors import InputError, check_count

MAX_DEGREE = 25


def _numbers(x: ArrayLike) -> Array:
    return np.asarray(x, dtype=float).ravel()


class Polynomial:
    """``poly(x, degree)``: powers of x, orthonormal on the training rows unless `raw`."""

    def memorize_chunk(self, x: ArrayLike, degree: int = 1, raw: bool = False) -> None:
        if np.ndim(degree):
            raise InputError("poly() takes one variable. For two, write poly(a, 2) * poly(b, 2).")
        values = _numbers(x)
        most = min(len(np.unique(values)) - 1, MAX_DEGREE)
        if check_count("The degree of poly()", degree) > most:
            raise InputError(
                f"poly() has the degree {degree}, and for {getattr(x, 'name', 'x')} the limit is "
                f"{most}: below the number of distinct values, and at most {MAX_DEGREE}. Lower it."
            )
        # The three-term recurrence: norm[k] p[k+1] = (x - centre[k]) p[k] - norm[k-1] p[k-1].
        self.mean = float(values.mean())
        self.first = len(values) ** -0.5
        self.centres = np.zeros(degree)
        self.norms = np.zeros(degree)
        centred = values - self.mean
        previous = np.zeros(len(values))
        current = np.full(len(values), self.first)
        for k in range(degree):
            self.centres[k] = centred @ current**2
            following = (centred - self.centres[k]) * current - self.norms[k - 1] * previous
            self.norms[k] = np.linalg.norm(following)
            previous = current
            current = following / self.norms[k]

    def memorize_finish(self) -> None:
        """There is nothing more to learn."""

    def transform(self, x: ArrayLike, degree: int = 1, raw: bool = False) -> Array:
        if raw:
            return _numbers(x)[:, None] ** np.arange(1, degree + 1)
        values = _numbers(x) - self.mean
        columns = [0.0 * values, np.full(len(values), self.first)]
        for k in range(degree):
            after = (values - self.centres[k]) * columns[-1] - self.norms[k - 1] * columns[-2]
            columns.append(after / self.norms[k])
        return np.column_stack(columns[2:])


class NaturalSpline:
    """``ns(x, df)``: a cubic spline that is straight beyond its boundary knots."""

    def memorize_chunk(
        self,
        x: ArrayLike,
        df: int | None = None,
        knots: ArrayLike | None = None,
        boundary_knots: ArrayLike | None = None,
    ) -> None:
        values = _numbers(x)
        ends = np.sort(_numbers(values if boundary_knots is None else boundary_knots))[[0, -1]]
        if knots is None:
            count = check_count("The df of ns()", 1 if df is None else df)
            inside = values[(values >= ends[0]) & (values <= ends[1])]
            knots = np.quantile(inside, np.arange(1, min(count, len(values) + 1)) / count)
        inner = np.sort(_numbers(knots))
        increasing = (np.diff([ends[0], *inner, ends[1]]) > 0).all()
        if not increasing or len(inner) >= len(set(values)):
            raise InputError(
                f"The knots of ns() must differ, and lie between {ends[0]:g} and {ends[1]:g}. "
                f"{getattr(x, 'name', 'x')} may have too many ties: lower df, or give other knots=."
            )
        self.knots = np.concatenate([ends[:1].repeat(4), inner, ends[1:].repeat(4)])
        # The combinations of B-splines whose second derivative is zero at both boundary knots.
        curvature = self._splines(ends, 2)
        self.straight = np.asarray(np.linalg.qr(curvature.T, mode="complete")[0])[:, 2:]

    def memorize_finish(self) -> None:
        """There is nothing more to learn."""

    def _splines(self, values: Array, derivative: int) -> Array:
        """A derivative of each cubic B-spline but the first, which the intercept replaces."""
        from scipy import interpolate

        splines = interpolate.BSpline(self.knots, np.eye(len(self.knots) - 4), 3)
        return splines(values, derivative)[:, 1:]

    def transform(self, x: ArrayLike, *args: object, **options: object) -> Array:
        values = _numbers(x)
        clipped = values.clip(self.knots[0], self.knots[-1])
        basis = self._splines(clipped, 0)
        if (clipped != values).any():  # beyond the boundary knots, follow the tangent
            basis += (values - clipped)[:, None] * self._splines(clipped, 1)
        return basis @ self.straight
