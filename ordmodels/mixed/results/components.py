"""Variances, correlations and intraclass correlations, as functions of the parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ordmodels.aliases import Array
from ordmodels.core.inference.root import Root
from ordmodels.mixed.fitting import by_factor
from ordmodels.mixed.reading.groupings import Grouping

#: By kind: its range, the scale of its Wald interval, the way back, and that scale's slope.
_SCALES: dict[str, tuple[tuple[float, float], Callable, Callable, Callable]] = {
    "sd": ((0.0, np.inf), np.log, np.exp, lambda v: 1 / v),
    "corr": ((-1.0, 1.0), np.arctanh, np.tanh, lambda v: 1 / (1 - v * v)),
    "icc": ((0.0, 1.0), special.logit, special.expit, lambda v: 1 / (v * (1 - v))),
}


def slopes_of(
    function: Callable[[Array], Array], point: Array, among: Sequence[int], least: ArrayLike = 1e-2
) -> Array:
    """The Jacobian of a cheap function that depends on these entries only.

    A step is a millionth of its entry, or of `least` if the entry is smaller.
    """
    sizes = np.maximum(np.abs(point), least)
    jacobian = np.zeros((len(function(point)), len(point)))
    for j in among:
        step = np.zeros(len(point))
        step[j] = 1e-6 * sizes[j]
        jacobian[:, j] = (function(point + step) - function(point - step)) / (2 * step[j])
    return jacobian


@dataclass(eq=False)
class Components:
    """The standard deviations, correlations and intraclass correlations of a model."""

    groupings: Sequence[Grouping]
    #: By factor, the mean over rows of zz', for the covariates z of the working effects.
    moments: Sequence[Array]
    #: The latent noise's variance where the scale terms are at `centre`.
    noise: float
    centre: Array
    n_fixed: int

    @property
    def labels(self) -> list[tuple[str, str, str]]:
        """Each one's factor, kind and effects."""
        labels = []
        for g in self.groupings:
            labels += [(g.name, "sd", name) for name in g.names]
            for block in g.blocks:
                for first, second in combinations(block, 2):
                    labels.append((g.name, "corr", f"{g.names[first]}, {g.names[second]}"))
            labels.append((g.name, "icc", ""))
        return labels

    @property
    def ranges(self) -> Array:
        return np.array([_SCALES[kind][0] for _, kind, _ in self.labels])

    def covariances(self, values: Array) -> list[Array]:
        """Each factor's covariance matrix, from the fixed parameters followed by Λ's entries."""
        entries = by_factor(self.groupings, values[self.n_fixed :])
        roots = (g.root(own) for g, own in zip(self.groupings, entries, strict=True))
        return [root @ root.T for root in roots]

    def _explained(self, values: Array) -> list[float]:
        """The mean over rows of the latent variance that each factor adds."""
        entries = by_factor(self.groupings, values[self.n_fixed :])
        explained = []
        for grouping, own, moments in zip(self.groupings, entries, self.moments, strict=True):
            working = np.zeros(moments.shape)
            working[tuple(grouping.free)] = own
            explained.append(float(np.sum(working @ working.T * moments)))
        return explained

    def __call__(self, values: Array) -> Array:
        """The components, in the order of `labels`."""
        explained = self._explained(values)
        log_scale = self.centre @ values[self.n_fixed - len(self.centre) : self.n_fixed]
        total = sum(explained) + self.noise * np.exp(2 * log_scale)
        found = []
        for g, cov, own in zip(self.groupings, self.covariances(values), explained, strict=True):
            sd = np.sqrt(cov.diagonal())
            with np.errstate(all="ignore"):
                corr = np.clip(cov / np.outer(sd, sd), -1.0, 1.0)
            found += list(sd)
            for block in g.blocks:
                found += [corr[pair] for pair in combinations(block, 2)]
            found.append(own / total)
        return np.array(found)

    def jacobian(self, values: Array) -> Array:
        """The components' derivatives in `values`."""
        of_scale = slice(self.n_fixed - len(self.centre), self.n_fixed)
        # Λ is in units of the scale where the scale terms are zero, which may be far away.
        least = np.full(len(values), 1e-2 * np.exp(self.centre @ values[of_scale]))
        least[of_scale] = 1e-2 / np.maximum(np.abs(self.centre), 1.0)
        return slopes_of(self, values, range(of_scale.start, len(values)), least)

    def wald(self, values: Array, root: Root, level: Array, z: float) -> tuple[Array, Array]:
        """Standard errors and limits; NaN on the boundary, and for factors that are `level`."""
        estimates = self(values)
        # A correlation with an effect of no variance has no derivative, and so no error.
        errors = root.combined(self.jacobian(values)).errors()
        lowest = self.ranges[:, 0]
        at_zero = (lowest == 0) & (estimates == 0)
        perfectly_correlated = (lowest < 0) & (np.abs(estimates) > 1 - 1e-10)
        edge = at_zero | perfectly_correlated
        moving = by_factor(self.groupings, level[self.n_fixed :].any(axis=1))
        loose = [g.name for g, own in zip(self.groupings, moving, strict=True) if own.any()]
        errors[edge | [factor in loose for factor, _, _ in self.labels]] = np.nan
        limits = np.empty((len(estimates), 2))
        for j, (_, kind, _) in enumerate(self.labels):
            _, there, back, slope = _SCALES[kind]
            with np.errstate(all="ignore"):
                half = z * errors[j] * slope(estimates[j])
                limits[j] = back(there(estimates[j]) + np.array([-half, half]))
        return errors, limits

    def table(self, values: Array, errors: Array, limits: Array) -> pd.DataFrame:
        """The user's table, in which each standard deviation follows its variance."""
        rows = {}
        for (factor, kind, effects), value, se, ends in zip(
            self.labels, self(values), errors, limits, strict=True
        ):
            if kind == "sd":
                rows[factor, f"var({effects})"] = [value**2, 2 * value * se, *ends**2]
            rows[factor, f"{kind}({effects})" if effects else kind] = [value, se, *ends]
        index = pd.MultiIndex.from_tuples(list(rows), names=["factor", "parameter"])
        return pd.DataFrame(list(rows.values()), index, ["estimate", "se", "lower", "upper"])
