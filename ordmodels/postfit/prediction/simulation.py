"""Responses drawn from a fitted model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Data, Seed
from ordmodels.core.fitted import Fitted
from ordmodels.core.numerics.parallel import root_seed, task_rng
from ordmodels.core.results import Results, level_index
from ordmodels.errors import DataWarning, InputError, check_count, counted, silenced, warn
from ordmodels.formula import Response

#: Streams of random numbers, one for each draw.
Streams = Sequence[np.random.Generator]
_MOST_CELLS = 10**9


def check_probabilities(prob: Array) -> None:
    """Refuse rows that have no distribution."""
    valid = prob > -1e-7  # false for NaN too
    wrong = int((~valid.all(axis=1)).sum())
    if wrong:
        raise InputError(
            f"The model gives {counted(wrong, 'row')} a negative or undefined probability, as "
            "where cutpoints cross. Simulate at covariates like those that were fitted."
        )


def draw_levels(prob: Array, uniform: Array) -> np.ndarray:
    """The level in which each row's uniform number falls."""
    cumulative = np.maximum(prob, 0.0).cumsum(axis=1)
    total = cumulative[:, -1:]
    passed = cumulative[:, :-1] <= uniform[:, None] * total
    return passed.sum(axis=1)


def as_levels(response: Response, codes: np.ndarray) -> Any:
    """Codes as values that a model reads back in the same order. −1 is missing."""
    labels = level_index(response.levels)
    values = pd.Categorical.from_codes(codes, labels, response.ordered)
    if labels.dtype.kind not in "ifb" or not labels.is_monotonic_increasing:
        return values
    return values.astype(float if (codes < 0).any() else labels.dtype)


def as_table(
    response: Response, draws: Iterator[np.ndarray], index: pd.Index, usable: np.ndarray
) -> pd.DataFrame:
    """The usable rows' codes as a column of levels for each draw, on the index of all rows."""
    columns = {}
    codes = np.full(len(usable), -1)
    for number, drawn in enumerate(draws):
        codes[usable] = drawn
        columns[number] = as_levels(response, codes.copy())
    return pd.DataFrame(columns, index).rename_axis(columns="draw")


def independently(fit: Fitted, data: Data | None, streams: Streams) -> pd.DataFrame:
    """`Fitted.simulate`, with each row drawn on its own."""
    frame, index, usable = fit.new_rows(data)
    fit.check_estimable(frame)
    with silenced():
        prob = fit.prob(frame, fit.params.to_numpy())
    check_probabilities(prob)
    draws = (draw_levels(prob, rng.random(len(prob))) for rng in streams)
    return as_table(fit.response, draws, index, usable)


class SimulationMixin(Results):
    """Adds simulated responses to results."""

    def simulate(
        self, data: Data | None = None, *, draws: int = 1, random_state: Seed = None
    ) -> pd.DataFrame:
        """Draw responses from the model, at its estimates.

        A mixed model draws new random effects for every group. A GEE keeps the odds ratios
        between a person's answers, and a multivariate model the association of its responses.
        All other models draw each row on its own, also where they have clustered errors.

        Parameters
        ----------
        data : DataFrame, optional
            The covariates, with the groups and items if the model has them. The default is the
            fitted rows. A row with a missing covariate gets a missing response.
        draws : int
            The number of draws.
        random_state : int or Generator, optional
            The seed. Asking for more draws leaves the earlier ones as they were.

        Returns
        -------
        DataFrame
            With the index of `predict`, and a column of levels for each draw: 0, 1, and so on.
            With several responses, the columns are (draw, response).

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> drawn = fit.simulate(draws=200, random_state=0)
        >>> drawn.shape, round(float(drawn.to_numpy().mean()), 1)
        ((72, 200), 2.9)
        """
        fit = self._fit
        seed = root_seed(random_state)
        sample = self._sample
        size = sample.nobs if data is None else len(fit.table(data))
        if check_count("draws", draws) * max(size, 100) > _MOST_CELLS:
            raise InputError(f"{draws:,} draws would not fit in memory. Make them in batches.")
        if data is None and sample.weight_type == "frequency" and (sample.weights != 1).any():
            warn(
                "simulate draws one response for a row, whatever its frequency weight. For one "
                "response for each observation, pass data with every row repeated that often.",
                DataWarning,
            )
        streams = [task_rng(seed, number) for number in range(draws)]
        own = fit.simulate(data, streams)
        return independently(fit, data, streams) if own is None else own
