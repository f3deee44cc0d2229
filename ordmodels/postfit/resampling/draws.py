"""Bootstrap samples of rows, and the estimates on each."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ordmodels.core.fitted import Fitted, Refits
from ordmodels.core.inference.covariance import Clusters
from ordmodels.core.numerics.parallel import parallel_map, task_rng
from ordmodels.errors import FitError, InputError, NotApplicableError, counted
from ordmodels.postfit.comparing.anova import HasRandomEffects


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
        _, first, units = np.unique(units, return_index=True, return_inverse=True)
        counts = weights[first] if frequency else np.ones(len(first))
        if round(counts.sum()) < 2:
            raise InputError(
                "A bootstrap needs at least two rows or clusters to draw from, and has "
                f'{counts.sum():g}. If the weights are not counts, fit with weight_type="sampling".'
            )
        return cls(units, weights / counts[units], counts)

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The positions of the rows that were drawn, and their weights."""
        total = self.counts.sum()
        times = rng.multinomial(round(total), self.counts / total) * (total / round(total))
        weights = self.weights * times[self.units]
        rows = np.flatnonzero(weights)
        return rows, weights[rows]


@dataclass(eq=False)
class Draws:
    """The estimates of the samples that could be fitted, and why the others could not."""

    #: Samples by parameters.
    values: np.ndarray
    #: The number of each of those samples.
    numbers: list[int]
    #: How many samples failed, by reason, the commonest first.
    failures: dict[str, int]

    @property
    def failure_note(self) -> str:
        """A sentence on the failures; empty if there were none."""
        if not self.failures:
            return ""
        failed = sum(self.failures.values())
        reasons = "; ".join(f"{n:,}: {why.rstrip('.')}" for why, n in [*self.failures.items()][:3])
        return (
            f"{failed:,} of {counted(failed + len(self.numbers), 'bootstrap sample')} could not be "
            f"fitted ({reasons}{'; ...' if len(self.failures) > 3 else ''})."
        )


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
    sample, units = fit.sample, fit.units()
    if sample.survey is not None:
        raise NotApplicableError(
            "Drawing rows or clusters again would ignore the survey's design, which this fit's "
            "own standard errors follow. For a survey's bootstrap weights, fit with "
            'om.Survey(replicates=..., method="bootstrap").'
        )
    if clusters is None:
        # In a mixed model a weight repeats a row within its group, and not the group.
        frequency = sample.weight_type == "frequency" and not isinstance(fit, HasRandomEffects)
        resampler = Resampler.of(units, sample.weights, frequency=frequency)
    else:
        if np.unique([units, clusters.codes], axis=1).shape[1] > len(np.unique(units)):
            raise InputError(
                "groups splits rows that the model takes together, such as one person's answers "
                "or one case's alternatives. Each of those must lie within one group."
            )
        resampler = Resampler.of(clusters.codes, sample.weights, frequency=False)
    shared = (fit, resampler, seed)
    outcomes = parallel_map(
        _estimate, shared, range(samples), n_jobs=n_jobs, progress=progress, label="Bootstrap"
    )
    numbers = [i for i, outcome in enumerate(outcomes) if not isinstance(outcome, str)]
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    draws = Draws(np.array([outcomes[i] for i in numbers]), numbers, dict(failures.most_common()))
    if len(numbers) < 2:
        raise FitError(f"{draws.failure_note} Merge rare levels, or use fewer terms.")
    return draws


def _estimate(shared: tuple[Refits, Resampler, int], number: int) -> np.ndarray | str:
    """One sample's estimates, or why there are none."""
    fit, resampler, seed = shared
    try:
        params = np.asarray(fit.refit(*resampler.draw(task_rng(seed, number))), dtype=float)
    except FitError as error:
        return str(error)
    except np.linalg.LinAlgError:
        return "The information matrix is singular."
    return params if np.isfinite(params).all() else "Some estimates are not finite."
