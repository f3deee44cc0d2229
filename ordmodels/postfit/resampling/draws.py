"""Bootstrap samples of rows, and the estimates on each."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.covariance import Clusters
from ordmodels.core.numerics.parallel import parallel_map, task_rng
from ordmodels.errors import FitError, InputError, counted

#: The most reasons for failure that a note gives.
_REASONS_SHOWN = 3


@dataclass(eq=False)
class Resampler:
    """Draws units with replacement. A unit is a row, or rows that belong together."""

    #: Each row's unit, numbered from 0.
    units: np.ndarray
    #: Each row's weight when its unit is drawn once.
    weights: np.ndarray
    #: How many units each stands for.
    counts: np.ndarray

    @classmethod
    def of(cls, units: np.ndarray, weights: np.ndarray, *, frequency: bool) -> Resampler:
        """With `frequency`, a unit of weight w is w units, each drawn on its own."""
        _, first_rows, codes = np.unique(units, return_index=True, return_inverse=True)
        counts = weights[first_rows] if frequency else np.ones(len(first_rows))
        if round(counts.sum()) < 2:
            raise InputError(
                "A bootstrap needs at least two rows or clusters to draw from, and has "
                f"{counts.sum():g}. If the weights are not counts, fit them as sampling weights, "
                "in a model that takes those."
            )
        return cls(codes, weights / counts[codes], counts)

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The positions of the rows that were drawn, and their weights."""
        total = self.counts.sum()
        size = round(total)
        # Counts need not be whole numbers: the last factor keeps their total.
        times_drawn = rng.multinomial(size, self.counts / total) * (total / size)
        weights = self.weights * times_drawn[self.units]
        rows = np.flatnonzero(weights)
        return rows, weights[rows]

    def as_clusters(self) -> Clusters | None:
        """The units, if they are groups of rows and each stands for itself alone."""
        if len(self.counts) == len(self.units) or (self.counts > 1).any():
            return None
        return Clusters(self.units, len(self.counts))


@dataclass(eq=False)
class Draws:
    """The estimates of the samples that could be fitted, and why the others could not."""

    #: Samples by parameters.
    values: np.ndarray
    #: The number of each of those samples.
    numbers: list[int]
    #: How many samples failed, by reason, the commonest first.
    failures: dict[str, int]
    #: The groups of rows that were drawn whole, if any.
    groups: Clusters | None = None

    @property
    def failure_note(self) -> str:
        """A sentence on the failures; empty if there were none."""
        if not self.failures:
            return ""
        reasons = [f"{count:,}: {reason.rstrip('.')}" for reason, count in self.failures.items()]
        if len(reasons) > _REASONS_SHOWN:
            reasons = [*reasons[:_REASONS_SHOWN], "..."]
        n_failed = sum(self.failures.values())
        samples = counted(n_failed + len(self.numbers), "bootstrap sample")
        return f"{n_failed:,} of {samples} could not be fitted ({'; '.join(reasons)})."


def draw_estimates(
    fit: Fitted,
    samples: int,
    seed: int,
    *,
    clusters: Clusters | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Draws:
    """``fit.refit`` on each bootstrap sample of its rows, of its ``units`` or of `clusters`."""
    resampler = _resampler_for(fit, clusters)
    shared = (fit, resampler, seed)
    outcomes = parallel_map(
        _estimate, shared, range(samples), n_jobs=n_jobs, progress=progress, label="Bootstrap"
    )
    numbers = []
    estimates = []
    failures: Counter[str] = Counter()
    for number, outcome in enumerate(outcomes):
        if isinstance(outcome, str):
            failures[outcome] += 1
        else:
            numbers.append(number)
            estimates.append(outcome)
    commonest_first = dict(failures.most_common())
    draws = Draws(np.array(estimates), numbers, commonest_first, resampler.as_clusters())
    if len(numbers) < 2:
        raise FitError(f"{draws.failure_note} Merge rare levels, or use fewer terms.")
    return draws


def _resampler_for(fit: Fitted, clusters: Clusters | None) -> Resampler:
    """What draws whole `clusters`, or else the fit's own units."""
    sample = fit.sample
    units = fit.units()
    if clusters is None:
        # In a mixed model a weight repeats a row within its group, and not the group.
        frequency = sample.weight_type == "frequency" and not fit.has("random effects")
        return Resampler.of(units, sample.weights, frequency=frequency)
    unit_cluster_pairs = np.unique([units, clusters.codes], axis=1)
    if unit_cluster_pairs.shape[1] > len(np.unique(units)):
        raise InputError(
            "groups splits rows that the model takes together, such as one person's answers "
            "or one case's alternatives. Each of those must lie within one group."
        )
    return Resampler.of(clusters.codes, sample.weights, frequency=False)


def _estimate(shared: tuple[Fitted, Resampler, int], number: int) -> np.ndarray | str:
    """One sample's estimates, or why there are none."""
    fit, resampler, seed = shared
    rows, weights = resampler.draw(task_rng(seed, number))
    try:
        params = np.asarray(fit.refit(rows, weights), dtype=float)
    except FitError as error:
        return str(error)
    except np.linalg.LinAlgError:
        return "The information matrix is singular."
    if not np.isfinite(params).all():
        return "Some estimates are not finite."
    return params
