"""What the node model and the tree share: several responses, with a fitted node for each row."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.core.model import Model
from ordmodels.core.parallel import root_seed, task_rng
from ordmodels.core.results import PREDICTIONS, from_probabilities, level_index
from ordmodels.errors import (
    DataWarning,
    InputError,
    NotApplicableError,
    check_choice,
    counted,
    warn,
)
from ordmodels.formula import Response, align, as_numbers, clean, prepare
from ordmodels.postfit import FittedResults
from ordmodels.postfit.quantiles import QUARTILES, QuantileMixin
from ordmodels.trees.multivariate.distribution import MultivariateOrdinalDistribution
from ordmodels.trees.multivariate.kernel.lattice import (
    Lattice,
    build_lattice,
    cumulation,
    margins,
    statistics,
)
from ordmodels.trees.multivariate.kernel.normaliser import draw

#: Rows times parameters: the table of statistics then takes 1.6 GB.
MAX_CELLS = 200_000_000

EQUATION = (
    "P(responses) ∝ exp(ψ'y + θ'w), where y[j,k] = 1 if response j lies above level k, and w[k,l] "
    "sums y[j,k]·y[j',l] over pairs j < j'. A positive psi points to higher levels of its "
    "response; a positive theta makes responses high together."
)
_SEVERAL = (
    "This needs a model of one response, and this one has several. Use predict() for each "
    "response's probabilities, and loglike(data) to score held-out rows."
)


def check_amount(option: str, value: Any, zero: bool = False) -> float:
    """Return `value` if it is a finite, positive number; with `zero`, 0 will do too."""
    number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (number and (0 < value < np.inf or (zero and value == 0))):
        least = "zero or more" if zero else "above zero"
        raise InputError(f"{option} must be a finite number, {least}, not {value!r}.")
    return float(value)


class JointModel(Model):
    """Reads several responses, and refuses sizes past the limits."""

    def _read(self, formula: str, data: Any, common: dict[str, Any]) -> None:
        keep = common.get("missing") != "raise"
        self._sample = prepare(formula, data, several=True, keep_missing_covariates=keep, **common)
        rows, parameters = self._sample.nobs, self._lattice.dimension
        if rows * parameters > MAX_CELLS:
            raise InputError(
                f"{rows:,} rows times {parameters} parameters is past the limit of {MAX_CELLS:,}. "
                "Merge equal rows and pass their counts as weights=, or fit a sample of the rows."
            )

    @property
    def _levels(self) -> tuple[int, ...]:
        return tuple(len(response.levels) for response in self._sample.responses)

    @property
    def _lattice(self) -> Lattice:
        return build_lattice(self._levels)

    @property
    def _weights(self) -> np.ndarray:
        """Frequency weights as given; sampling weights scaled to a mean of one."""
        weights = self._sample.weights
        return weights / weights.mean() if self._sample.weight_type == "sampling" else weights

    @property
    def _param_names(self) -> list[str]:
        names = [
            f"psi[{response.name}:{low}|{high}]"
            for response in self._sample.responses
            for low, high in pairwise(response.levels)
        ]
        return names + [f"theta[{k}:{m}]" for k, m in np.argwhere(self._lattice.pair >= 0)]

    def _published(self, eta: np.ndarray) -> np.ndarray:
        """(ψ, θ) from parameters in the level basis, along the last axis."""
        return eta @ np.linalg.inv(cumulation(self._lattice))


class _Margin(QuantileMixin):
    """One response's predictions, in the form from which quantiles are read."""

    def __init__(self, levels: list[Any], cumprob: pd.DataFrame) -> None:
        self.levels, self.cumprob = levels, cumprob

    def predict(self, data: Any, which: str) -> pd.DataFrame:
        return self.cumprob


class JointResults(FittedResults):
    """Predictions and held-out likelihoods, from the node that each row belongs to."""

    _routes_missing = True
    #: By node, in the level basis: minus the log-normaliser, then the parameters.
    _coefficients: np.ndarray
    #: By node, the fitted mean of the statistics.
    _means: np.ndarray

    def _nodes(self, data: Any) -> pd.Series:
        """Each row's node, on the index of `data`."""
        raise NotImplementedError

    @property
    def _response(self) -> Response:
        raise NotApplicableError(_SEVERAL)

    def _prob(self, frame: pd.DataFrame, params: np.ndarray) -> np.ndarray:
        raise NotApplicableError(_SEVERAL)

    @property
    def levels(self) -> dict[str, list[Any]]:  # type: ignore[override]
        """Each response's levels, in order."""
        return {response.name: list(response.levels) for response in self._sample.responses}

    def _margins(self, nodes: Any) -> list[np.ndarray]:
        """For each response, its probabilities in each of `nodes`."""
        prob = margins(self.model._lattice, self._means[nodes])
        return np.split(prob, np.cumsum(self.model._levels)[:-1], axis=-1)

    def _by_response(self, nodes: Any, which: str) -> pd.DataFrame:
        responses = self._sample.responses
        parts = [
            from_probabilities(prob, response, which)
            for prob, response in zip(self._margins(nodes), responses, strict=True)
        ]
        if which in ("class", "mean"):
            return pd.concat(parts, axis=1)
        pairs = [(response.name, level) for response in responses for level in response.levels]
        if any(
            type(level) in (int, float) for _, level in pairs
        ):  # one index cannot hold True and 1
            pairs = [(name, int(level) if type(level) is bool else level) for name, level in pairs]
        # Labels keep the order in which they appear; sorted, "high" would come before "low".
        codes, labels = zip(
            *(level_index(c).factorize() for c in zip(*pairs, strict=True)), strict=True
        )
        columns = pd.MultiIndex(labels, codes, names=["response", "level"])
        return pd.DataFrame(np.hstack(parts), columns=columns)

    def predict(self, data: Any = None, which: str = "prob") -> pd.DataFrame:
        """Predict each response, for new rows or for the rows that were fitted.

        Parameters
        ----------
        data : DataFrame, optional
            The covariates. In a tree, a missing or unseen value follows the larger child.
        which : {"prob", "cumprob", "class", "mean"}
            Each level's marginal probability; P(Y ≤ level); the likeliest level; the expected
            level (of the levels themselves if they are numbers, else of 1, ..., K).

        Returns
        -------
        DataFrame
            With the index of `data`, and a column for each (response, level), or for each
            response with ``"class"`` and ``"mean"``.
        """
        if check_choice("which", which, PREDICTIONS) == "linpred":
            raise NotApplicableError(
                'This model has no linear predictor. Use which="prob", or see params.'
            )
        nodes = self._nodes(data)
        return self._by_response(nodes.to_numpy(), which).set_axis(nodes.index)

    def _each_margin(self, data: Any, ask: Callable[[_Margin], pd.DataFrame]) -> pd.DataFrame:
        cumprob = self.predict(data, "cumprob")
        parts = {name: ask(_Margin(levels, cumprob[name])) for name, levels in self.levels.items()}
        return pd.concat(parts, axis=1, names=["response"])

    def predict_quantiles(self, data: Any = None, quantiles: Any = QUARTILES) -> pd.DataFrame:
        """Each response's own quantiles, as its levels, in columns (response, quantile)."""
        return self._each_margin(data, lambda margin: margin.predict_quantiles(None, quantiles))

    def predict_interval(self, data: Any = None, coverage: float = 0.5) -> pd.DataFrame:
        """Each response's own central interval, in columns (response, "lower" or "upper")."""
        return self._each_margin(data, lambda margin: margin.predict_interval(None, coverage))

    def loglikeobs(self, data: Any = None) -> pd.Series:
        """The log-probability of each row's responses together, at the fitted estimates.

        Parameters
        ----------
        data : DataFrame, optional
            Covariates and responses. The default is the training rows.

        Returns
        -------
        Series
            With the index of `data`, and NaN where a response is missing.
        """
        nodes = self._nodes(data)
        codes = self._observed(data).reshape(len(nodes), len(self.model._levels))
        stats = statistics(self.model._lattice, codes)
        logs = np.einsum("ij,ij->i", stats, self._coefficients[nodes.to_numpy()])
        return pd.Series(
            np.where((codes < 0).any(axis=1), np.nan, logs), nodes.index, name="loglike"
        )

    def loglike(self, data: Any = None, *, weights: Any = None) -> float:
        """The log-likelihood of held-out rows, at the fitted estimates.

        Parameters
        ----------
        data : DataFrame, optional
            Covariates and responses. Rows that lack a response are left out, with a warning.
            Without `data` the result is `llf`.
        weights : str or array_like, optional
            The weights of the rows of `data`, or the name of their column.
        """
        if data is None:
            if weights is not None:
                raise InputError("weights= belongs to the rows of data. Pass data as well.")
            return self.llf
        logs = self.loglikeobs(data).to_numpy()
        w = np.ones(len(logs))
        if weights is not None:
            w = as_numbers(clean(align(weights, self._table(data), "weights")), "weights")
            if not np.all(w >= 0):
                raise InputError("weights has negative or missing values. Recode those rows.")
        if gaps := int(np.isnan(logs).sum()):
            warn(f"Left out {counted(gaps, 'row')} with a missing response.", DataWarning)
        return float(np.nansum(w * logs))

    def _distribution(self, node: int) -> MultivariateOrdinalDistribution:
        lattice = self.model._lattice
        params = self.model._published(self._coefficients[node, 1:])
        psi = np.split(params, np.cumsum(lattice.levels - 1))[:-1]
        return MultivariateOrdinalDistribution(
            psi, params[lattice.pair[1:, 1:]] * (lattice.pair[1:, 1:] >= 0)
        )

    def _draw(self, nodes: pd.Series, random_state: Any) -> pd.DataFrame:
        """Responses drawn from each row's node, as the user's levels."""
        seed, lattice = root_seed(random_state), self.model._lattice
        codes = np.empty((len(nodes), len(lattice.levels)), dtype=np.int64)
        for node in np.unique(nodes):
            rows = np.flatnonzero(nodes == node)
            codes[rows] = draw(
                lattice, self._coefficients[node, 1:], len(rows), task_rng(seed, node)
            )
        columns = {}
        for (name, levels), column in zip(self.levels.items(), codes.T, strict=True):
            labels = level_index(levels)
            numeric = labels.dtype.kind in "ifb"
            columns[name] = (
                labels[column] if numeric else pd.Categorical.from_codes(column, labels, True)
            )
        return pd.DataFrame(columns, index=nodes.index)
