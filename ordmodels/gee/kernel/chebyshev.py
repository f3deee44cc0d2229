"""Smooth functions of two numbers, as sums of products of Chebyshev polynomials."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev


@dataclass
class Grid:
    """`count` Chebyshev points between two ends."""

    low: float
    high: float
    count: int

    @property
    def points(self) -> np.ndarray:
        """Where the function is to be evaluated. The ends are not among them."""
        return self.low + (self.high - self.low) * (1 + chebyshev.chebpts1(self.count)) / 2

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """The series through `values`, whose last two axes run over the points."""
        transform = self.basis(self.points) * (2 / self.count)
        transform[:, 0] /= 2
        return transform.T @ values @ transform

    def basis(self, x: np.ndarray) -> np.ndarray:
        """The polynomials at x, along a new last axis."""
        return chebyshev.chebvander(2 * (x - self.low) / (self.high - self.low) - 1, self.count - 1)


def truncation(coefficients: np.ndarray) -> float:
    """The size of a series' last terms, against its largest."""
    size = np.abs(coefficients)
    return float(max(size[..., -2:].max(), size[..., -2:, :].max()) / max(size.max(), 1e-300))
