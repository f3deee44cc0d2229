"""From a fixed part and grouping factors to estimates and their covariance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ordmodels.aliases import Array
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.inference.root import Root
from ordmodels.core.links import Link
from ordmodels.errors import FitError, InputError
from ordmodels.glm.diagnostics.trouble import problems
from ordmodels.glm.kernel.fitting import Fit
from ordmodels.glm.kernel.problem import Problem
from ordmodels.glm.model.cumulative import CumulativeSpec
from ordmodels.mixed import diagnostics
from ordmodels.mixed.kernel.layout import Effects
from ordmodels.mixed.kernel.likelihood import Marginal
from ordmodels.mixed.kernel.solver import Maximum, find_maximum
from ordmodels.mixed.reading.groupings import Grouping

#: The working standard error that stands for infinity.
_LOOSE = 1e4
#: The random effects' variance at the start, as a multiple of the latent noise's.
_START_VARIANCE = 0.4
CROSSING = (
    "With these nominal terms two cutpoints meet or cross, so that some rows would give a level "
    "no probability. Merge the sparse levels, or let fewer terms vary between cutpoints."
)


def link_variance(link: Link) -> float:
    """The variance of the latent noise."""
    reach = np.abs(link.ppf(np.array([1e-9, 1 - 1e-9]))).max()
    grid = np.linspace(-1.0, 1.0, 4001) * 3.0 * reach
    density = link.pdf(grid)
    mass = density / density.sum()
    mean = mass @ grid
    return float(mass @ (grid - mean) ** 2)


def by_factor(groupings: Sequence[Grouping | Effects], entries: ArrayLike) -> list[Array]:
    """Each factor's own entries of Λ, the Cholesky factor of the random effects' covariance."""
    counts = [grouping.free.shape[1] for grouping in groupings]
    return np.split(np.asarray(entries), np.cumsum(counts)[:-1])


def start_from(surface: Marginal, plain: Array) -> Array:
    """A working point with modest variances, and the fit without them scaled to match."""
    rows, columns = surface.layout.free
    diagonal = rows == columns
    point = surface.working(np.append(plain, np.zeros(len(diagonal))))
    point[surface.linear] *= np.sqrt(1.0 + _START_VARIANCE)
    each = _START_VARIANCE * link_variance(surface.link) / diagonal.sum()
    point[surface.random] = np.where(diagonal, np.sqrt(each), 0.0)
    return point


@dataclass(eq=False)
class Start:
    """The marginal likelihood, and what the fit without random effects tells about it."""

    surface: Marginal
    point: Array
    #: Which fixed parameters run to infinity, and the warnings about that separation.
    unbounded: np.ndarray
    problems: list[diagnostics.Problem]

    @classmethod
    def of(
        cls, spec: CumulativeSpec, problem: Problem, effects: list[Effects], points: int
    ) -> Start:
        """Fit the fixed part alone, and set up the quadrature with this many points."""
        plain = spec.solve(problem)
        check_start(plain)
        found = problems(plain, spec.names, spec.terms()) if plain.separated else []
        try:
            surface = Marginal(problem, effects, points)
        except FitError as error:
            # Separation, if there is any, is the cause.
            raise FitError(found[0][0] if found else str(error)) from error
        return cls(surface, start_from(surface, plain.params), plain.unbounded, found)


@dataclass(eq=False)
class Estimate:
    """A maximum, with the variances that are all but zero set to zero."""

    surface: Marginal
    top: Maximum
    #: The fixed parameters followed by Λ's entries, and their Jacobian in the working ones.
    values: Array
    jacobian: Array
    singular: bool

    @classmethod
    def of(
        cls,
        problem: Problem,
        surface: Marginal,
        groupings: Sequence[Grouping],
        start: Array,
        maxiter: int,
        choose: bool = False,
    ) -> Estimate:
        """Maximise the likelihood from `start`. With `choose`, add points until it settles."""
        top = find_maximum(surface, start, maxiter, choose)
        found = top.point[surface.random].copy()
        entries, singular = tidy(groupings, found)
        # A column of Λ may have changed its sign, which the covariance must follow.
        signs = np.ones(len(top.point))
        signs[surface.random] = np.where(entries * found < 0, -1.0, 1.0)
        top.point[surface.random] = entries
        top.inverse = top.inverse * np.outer(signs, signs)
        top.flat = top.flat * signs[:, None]
        values, jacobian = surface.parameters(top.point)
        if crosses(problem, values[: problem.n_params]):
            raise FitError(CROSSING)
        return cls(surface, top, values, jacobian, singular)

    @property
    def open(self) -> Array:
        """The directions (columns) in `values` along which the likelihood is level."""
        moves = self.jacobian @ self.top.flat
        negligible = 0.01 * np.abs(self.jacobian).max(axis=1, keepdims=True)
        return np.where(np.abs(moves) > negligible, moves, 0.0)

    def covariance(self, chosen: Covariance, units: np.ndarray | None) -> Root:
        """The covariance of `values`; a sandwich if `units` gives each row's independent group.

        It is huge for fixed parameters along an `open` direction, and ignores open variances.
        """
        inner = self.top.inverse
        if units is not None:
            first = np.unique(units, return_index=True)[1]
            clusters = chosen.clusters
            if clusters and (clusters.codes[first][units] != clusters.codes).any():
                raise InputError(
                    "groups splits rows that share a random effect. Each level of every grouping "
                    "factor must lie within one group."
                )
            scores = self.surface.scores(self.top.point, units)
            inner = chosen.sandwich(inner, [(first, np.ones(len(first)), scores)])
        loose = self.open * _LOOSE
        loose[self.surface.random] = 0.0
        return Root.of(inner, self.jacobian).plus(loose)

    def group_effects(self, groupings: Sequence[Grouping]) -> tuple[list[Array], list[Array]]:
        """By factor: each group's conditional modes, and their conditional standard deviations."""
        layout = self.surface.layout
        modes = []
        errors = []
        with np.errstate(all="ignore"):
            mode = self.surface.mode(self.top.point)
        if mode is None:
            raise FitError("The random effects have no mode at the estimates. Simplify the model.")
        inverse = mode.curvature.inverse()
        entries = by_factor(groupings, self.values[self.surface.random])
        for k, grouping in enumerate(groupings):
            root = grouping.root(entries[k])
            slots = layout.slots[k]
            rows = np.empty(grouping.count, dtype=np.intp)
            rows[grouping.codes[layout.order]] = np.arange(len(layout.order))
            modes.append(mode.u[layout.runs[k]].reshape(grouping.count, -1) @ root.T)
            variances = np.einsum("ja,abg,jb->gj", root, inverse[slots, slots][:, :, rows], root)
            errors.append(np.sqrt(np.maximum(variances, 0.0)))
        return modes, errors


def tidy(groupings: Sequence[Grouping], entries: Array) -> tuple[Array, bool]:
    """Λ's entries with the nearly singular parts made singular, and whether there are any."""
    parts = []
    singular = False
    for grouping, own in zip(groupings, by_factor(groupings, entries), strict=True):
        snapped, on_boundary = diagnostics.snapped(grouping, own)
        parts.append(snapped)
        singular = singular or bool(on_boundary)
    return np.concatenate(parts), singular


def crosses(problem: Problem, params: Array) -> bool:
    """Whether the cutpoints are out of order in some row."""
    weights = problem.structure.cut_weights
    has_nominal_terms = (weights != weights[0]).any()
    return bool(has_nominal_terms and (np.diff(problem.eta(params)) < 0).any())


def check_start(plain: Fit) -> None:
    """Refuse a fixed part whose own maximum lies where two cutpoints meet."""
    if plain.boundary:
        raise FitError(CROSSING)
