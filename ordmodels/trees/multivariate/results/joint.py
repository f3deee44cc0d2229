"""What the node model and the tree share: several responses, with a fitted node for each row."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Column, Common, Data, Missing, Seed, Which
from ordmodels.core.features.needs import Need
from ordmodels.core.fitted import Fitted
from ordmodels.core.numerics.parallel import root_seed, task_rng
from ordmodels.core.output.headed import headed
from ordmodels.core.results import from_probabilities, level_index
from ordmodels.errors import (
    DataWarning,
    InputError,
    NotApplicableError,
    check_choice,
    counted,
    warn,
)
from ordmodels.formula import Response, Sample, align, as_numbers, clean, prepare
from ordmodels.formula.columns.scale import ResponseScale, common_scale
from ordmodels.postfit import FittedResults
from ordmodels.postfit.prediction.quantiles import QUARTILES, QuantileMixin, Quantiles
from ordmodels.postfit.prediction.simulation import Streams
from ordmodels.stored import Stored
from ordmodels.trees.multivariate.kernel.lattice import (
    Lattice,
    build_lattice,
    cumulation,
    margins,
    statistics,
)
from ordmodels.trees.multivariate.kernel.normaliser import draw, new_chain
from ordmodels.trees.multivariate.kernel.unanswered import answered_logs
from ordmodels.trees.multivariate.model.distribution import MultivariateOrdinalDistribution

#: Rows times parameters: the table of statistics then takes 1.6 GB.
MAX_CELLS = 200_000_000


def equation(responses: Sequence[Response]) -> str:
    """The node model, and which way its parameters point."""
    scale = common_scale("responses", [response.scale for response in responses])
    sides = {"rising": "above", "falling": "below", "mixed": "after"}
    ends = {"rising": "high", "falling": "small", "mixed": "late in their orders"}
    return (
        "P(responses) ∝ exp(ψ'y + θ'w), where y[j,k] = 1 if response j lies "
        f"{sides[scale.direction]} level k, and w[k,l] sums y[j,k]·y[j',l] over pairs j < j'. "
        f"A positive psi points to {scale.higher()} of its response; a positive theta makes "
        f"responses {ends[scale.direction]} together."
    )


def check_amount(option: str, value: object, zero: bool = False) -> float:
    """Return `value` if it is a finite, positive number; with `zero`, 0 will do too."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        amount = float(value)
        if 0 < amount < np.inf or (zero and amount == 0):
            return amount
    least = "zero or more" if zero else "above zero"
    raise InputError(f"{option} must be a finite number, {least}, not {value!r}.")


def read_responses(formula: str, data: Data, common: Common, imputes: bool = False) -> Sample:
    """Read several responses, and refuse sizes past the limits.

    With `imputes`, the model takes ``missing="impute"``.
    """
    keep = common.get("missing") != "raise"
    choices = (*get_args(Missing), "impute")
    skips = imputes and check_choice("missing", common.get("missing", "drop"), choices) == "impute"
    if skips:
        common = {**common, "missing": "drop"}
    sample = prepare(
        formula, data, several=True, keep_missing_covariates=keep, keep_skipped=skips, **common
    )
    rows = sample.nobs
    parameters = JointSpec(sample).lattice.dimension
    if rows * parameters > MAX_CELLS:
        raise InputError(
            f"{rows:,} rows times {parameters} parameters is past the limit of {MAX_CELLS:,}. "
            "Merge equal rows and pass their counts as weights=, or fit a sample of the rows."
        )
    return sample


@dataclass(eq=False)
class JointSpec(Stored, tag="mvord.joint_spec"):
    """The node model of a sample's responses."""

    sample: Sample
    #: Whether rows that skipped some responses count, with the likelihood of their answers.
    imputes: bool = field(default=False, kw_only=True)

    @property
    def levels(self) -> tuple[int, ...]:
        """Each response's number of levels."""
        return tuple(len(response.levels) for response in self.sample.responses)

    @property
    def lattice(self) -> Lattice:
        return build_lattice(self.levels)

    @property
    def weights(self) -> np.ndarray:
        """Frequency weights as given; sampling weights scaled to a mean of one."""
        weights = self.sample.weights
        return weights / weights.mean() if self.sample.weight_type == "sampling" else weights

    @property
    def param_names(self) -> list[str]:
        names = [
            f"psi[{response.name}:{low}|{high}]"
            for response in self.sample.responses
            for low, high in pairwise(response.levels)
        ]
        return names + [f"theta[{k}:{m}]" for k, m in np.argwhere(self.lattice.pair >= 0)]

    def published(self, eta: np.ndarray) -> np.ndarray:
        """(ψ, θ) from parameters in the level basis, along the last axis."""
        return eta @ np.linalg.inv(cumulation(self.lattice))


@dataclass(eq=False, repr=False, kw_only=True)
class JointFitted(Fitted):
    """A fitted node model for each row."""

    routes_missing = True
    spec: JointSpec
    #: By node, in the level basis: minus the log-normaliser, then the parameters.
    coefficients: Array
    #: By node, the fitted mean of the statistics.
    means: Array

    def nodes(self, data: Data | None) -> pd.Series:
        """Each row's node, on the index of `data`."""
        raise NotImplementedError

    @property
    def response(self) -> Response:
        raise NotApplicableError(self.lacks(Need.ONE_RESPONSE))

    @property
    def weight_unit(self) -> float:
        return 1.0  # The spec has scaled the weights already.

    def prob(self, frame: pd.DataFrame, params: np.ndarray) -> np.ndarray:
        raise NotApplicableError(self.lacks(Need.ONE_RESPONSE))

    def margins(self, nodes: int | list[int] | np.ndarray) -> list[np.ndarray]:
        """For each response, its probabilities in each of `nodes`."""
        prob = margins(self.spec.lattice, self.means[nodes])
        return np.split(prob, np.cumsum(self.spec.levels)[:-1], axis=-1)

    def by_response(self, nodes: int | list[int] | np.ndarray, which: Which) -> pd.DataFrame:
        """The prediction `which` of every response, in each of `nodes`."""
        responses = self.sample.responses
        parts = [
            from_probabilities(prob, response, which)
            for prob, response in zip(self.margins(nodes), responses, strict=True)
        ]
        if which in ("class", "mean"):
            return pd.concat(parts, axis=1)
        pairs = [(response.name, level) for response in responses for level in response.levels]
        # One index cannot hold True and 1.
        if any(type(level) in (int, float) for _, level in pairs):
            pairs = [(name, int(level) if type(level) is bool else level) for name, level in pairs]
        # Labels keep the order in which they appear; sorted, "high" would come before "low".
        names, levels = zip(*pairs, strict=True)
        name_codes, name_labels = level_index(names).factorize()
        level_codes, level_labels = level_index(levels).factorize()
        columns = pd.MultiIndex(
            [name_labels, level_labels], [name_codes, level_codes], names=["response", "level"]
        )
        table = pd.DataFrame(np.hstack(parts), columns=columns)
        if which == "cumprob":
            return headed(table, self.responses_scale.cumulative_heading())
        return table

    @property
    def responses_scale(self) -> ResponseScale:
        """The scale whose words hold for every response."""
        return common_scale("responses", [response.scale for response in self.sample.responses])

    def distribution(self, node: int) -> MultivariateOrdinalDistribution:
        lattice = self.spec.lattice
        params = self.spec.published(self.coefficients[node, 1:])
        psi = np.split(params, np.cumsum(lattice.levels - 1))[:-1]
        pair = lattice.pair[1:, 1:]
        return MultivariateOrdinalDistribution(psi, params[pair] * (pair >= 0))

    def simulate(self, data: Data | None, streams: Streams) -> pd.DataFrame:
        nodes = self.nodes(data)
        drawn = {number: self.draw(nodes, rng) for number, rng in enumerate(streams)}
        return pd.concat(drawn, axis=1, names=["draw", "response"])

    def draw(self, nodes: pd.Series, random_state: Seed) -> pd.DataFrame:
        """Responses drawn from each row's node, as the user's levels."""
        seed = root_seed(random_state)
        lattice = self.spec.lattice
        codes = np.empty((len(nodes), len(lattice.levels)), dtype=np.int64)
        for node in np.unique(nodes):
            rows = np.flatnonzero(nodes == node)
            codes[rows] = draw(
                lattice, self.coefficients[node, 1:], len(rows), task_rng(seed, node)
            )
        columns = {}
        for response, column in zip(self.sample.responses, codes.T, strict=True):
            labels = level_index(response.levels)
            numeric = labels.dtype.kind in "ifb"
            columns[response.name] = (
                labels[column] if numeric else pd.Categorical.from_codes(column, labels, True)
            )
        return pd.DataFrame(columns, index=nodes.index)


class _Margin(QuantileMixin):
    """One response's predictions, in the form from which quantiles are read."""

    def __init__(self, levels: list[Any], cumprob: pd.DataFrame) -> None:
        self.levels = levels
        self.cumprob = cumprob

    def predict(self, data: Data | None, which: Which) -> pd.DataFrame:
        return self.cumprob


class JointResults(FittedResults):
    """Predictions and held-out likelihoods, from the node that each row belongs to."""

    _fit: JointFitted

    @property
    def levels(self) -> dict[str, list[Any]]:  # type: ignore[override]
        """Each response's levels, in order."""
        return {response.name: list(response.levels) for response in self._sample.responses}

    def predict(self, data: Data | None = None, which: Which = "prob") -> pd.DataFrame:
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

        Examples
        --------
        >>> import ordmodels as om
        >>> bfi = om.datasets.load_bfi()
        >>> fit = om.mvord_tree("N3 + N5 ~ sex", bfi, folds=None)
        >>> fit.predict({"sex": ["female", "male"]}, which="mean").round(1)
            N3   N5
        0  3.3  3.2
        1  3.0  2.5
        """
        if check_choice("which", which, get_args(Which)) == "linpred":
            raise NotApplicableError(
                'This model has no linear predictor. Use which="prob", or see params.'
            )
        nodes = self._fit.nodes(data)
        return self._fit.by_response(nodes.to_numpy(), which).set_axis(nodes.index)

    def _each_margin(
        self, data: Data | None, ask: Callable[[_Margin], pd.DataFrame]
    ) -> pd.DataFrame:
        cumprob = self.predict(data, "cumprob")
        parts = {name: ask(_Margin(levels, cumprob[name])) for name, levels in self.levels.items()}
        table = pd.concat(parts, axis=1, names=["response"])
        return headed(table, self._fit.responses_scale.quantile_heading())

    def predict_quantiles(
        self, data: Data | None = None, quantiles: Quantiles = QUARTILES
    ) -> pd.DataFrame:
        """Each response's own quantiles, as its levels, in columns (response, quantile)."""
        return self._each_margin(data, lambda margin: margin.predict_quantiles(None, quantiles))

    def predict_interval(self, data: Data | None = None, coverage: float = 0.5) -> pd.DataFrame:
        """Each response's own central interval, in columns (response, "lower" or "upper")."""
        return self._each_margin(data, lambda margin: margin.predict_interval(None, coverage))

    def loglikeobs(self, data: Data | None = None) -> pd.Series:
        """The log-probability of each row's responses together, at the fitted estimates.

        Parameters
        ----------
        data : DataFrame, optional
            Covariates and responses. The default is the training rows.

        Returns
        -------
        Series
            With the index of `data`, and NaN where a response is missing. A tree that was fitted
            with ``missing="impute"`` gives the log-probability of what was answered, and NaN only
            where nothing was.

        Examples
        --------
        >>> import ordmodels as om
        >>> bfi = om.datasets.load_bfi()
        >>> fit = om.mvord_tree("N3 + N5 ~ sex", bfi, folds=None)
        >>> fit.loglikeobs(bfi.head(2)).round(1).tolist()
        [-3.3, -4.2]
        """
        nodes = self._fit.nodes(data)
        codes = self._fit.observed(data).reshape(len(nodes), len(self._fit.spec.levels))
        lattice = self._fit.spec.lattice
        coefficients = self._fit.coefficients
        at = nodes.to_numpy()
        logs = np.einsum("ij,ij->i", statistics(lattice, codes), coefficients[at])
        logs[(codes < 0).any(axis=1)] = np.nan
        partial = np.isnan(logs) & (codes >= 0).any(axis=1) & self._fit.spec.imputes
        for node in np.unique(at[partial]):
            rows = partial & (at == node)
            eta = coefficients[node, 1:]
            logs[rows] = answered_logs(lattice, new_chain(lattice), eta, codes[rows])
        return pd.Series(logs, nodes.index, name="loglike")

    def loglike(self, data: Data | None = None, *, weights: Column | None = None) -> float:
        """The log-likelihood of held-out rows, at the fitted estimates.

        Parameters
        ----------
        data : DataFrame, optional
            Covariates and responses. Rows that `loglikeobs` cannot score are left out, with a
            warning.
            Without `data` the result is `llf`.
        weights : str or array_like, optional
            The weights of the rows of `data`, or the name of their column.

        Examples
        --------
        >>> import ordmodels as om
        >>> bfi = om.datasets.load_bfi().dropna()
        >>> fit = om.mvord_tree("N3 + N5 ~ sex", bfi[:2000], folds=None)
        >>> round(fit.loglike(bfi[2000:]))
        -797
        """
        if data is None:
            if weights is not None:
                raise InputError("weights= belongs to the rows of data. Pass data as well.")
            return self.llf
        logs = self.loglikeobs(data).to_numpy()
        w = np.ones(len(logs))
        if weights is not None:
            w = as_numbers(clean(align(weights, self._fit.table(data), "weights")), "weights")
            if not np.all(w >= 0):
                raise InputError("weights has negative or missing values. Recode those rows.")
        n_missing = int(np.isnan(logs).sum())
        if n_missing:
            warn(f"Left out {counted(n_missing, 'row')} with a missing response.", DataWarning)
        return float(np.nansum(w * logs))
