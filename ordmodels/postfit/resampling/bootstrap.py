"""The bootstrap, by rows or by clusters, for any model with a fixed set of parameters."""

from __future__ import annotations

from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Column, Seed
from ordmodels.core.ending import end_fit
from ordmodels.core.features import refusals
from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.covariance import Clusters, Covariance
from ordmodels.core.inference.methods import Inference
from ordmodels.core.numerics.parallel import root_seed
from ordmodels.core.output.summary import Summary, facts_table, frame_table
from ordmodels.core.results import Results, fitted
from ordmodels.errors import (
    InferenceWarning,
    InputError,
    check_choice,
    check_count,
    check_fraction,
)
from ordmodels.postfit.resampling.draws import Draws, draw_estimates

Interval: TypeAlias = Literal["percentile", "basic", "wald"]
#: Samples times parameters: 800 MB.
MAX_CELLS = 10**8


def percentiles(draws: np.ndarray, alpha: float) -> pd.DataFrame:
    """Each column's percentile interval of level 1 − `alpha`, in columns 0 and 1."""
    tail = check_fraction("alpha", alpha) / 2
    return pd.DataFrame(np.quantile(draws, [tail, 1 - tail], axis=0).T)


def _what_was_drawn(fit: Fitted, clusters: Clusters | None) -> str:
    """The units of the resampling, in a summary's words."""
    if clusters is not None:
        return f"{clusters.count:,} clusters"
    units = fit.units()
    if len(np.unique(units)) < len(units):
        return "whole people or cases"
    return "rows"


class Bootstrap(Inference):
    """What `bootstrap` returns. `bse`, `cov_params` and the tests use the samples' covariance.

    Attributes
    ----------
    params : Series
        The original estimates.
    draws : DataFrame
        The estimates of each sample that could be fitted, by its number.
    samples : int
        The number of samples that were drawn.
    failures : Series
        How many of them could not be fitted, by reason.
    results : results
        The original fit with the bootstrap covariance, which its summary, tests, effects and
        predictions' intervals then use.
    """

    def __init__(self, results: Results, draws: Draws, clusters: Clusters | None) -> None:
        fit = fitted(results).with_draws(draws.values, clusters)
        self._fit = fit
        self._drawn = _what_was_drawn(fit, clusters)
        self.results = type(results)(results.model, fit)
        self.params = fit.params.copy()
        # A mixed model's draws go on to its variance parameters.
        estimates = draws.values[:, : len(fit.params)]
        numbers = pd.Index(draws.numbers, name="sample")
        self.draws = pd.DataFrame(estimates, index=numbers, columns=fit.params.index)
        self.failures = pd.Series(draws.failures, dtype=int, name="samples").rename_axis("reason")
        self.samples = len(self.draws) + self.n_failed
        if draws.failures:
            fit.warn(
                f"{draws.failure_note} The standard errors and intervals rest on the others, and "
                "may be too small, since it is the extreme samples that fail.",
                InferenceWarning,
            )
        end_fit(fit, clusters=draws.groups)

    def _covariance(self) -> Covariance:
        return self._fit.covariance

    def _term_columns(self) -> dict[str, list[int]]:
        return self._fit.terms()

    def _absorbed(self) -> dict[str, bool]:
        return self._fit.absorbed()

    def _lost_columns(self) -> dict[str, int]:
        return self._fit.lost_columns()

    @property
    def n_failed(self) -> int:
        """The number of samples that could not be fitted."""
        return int(self.failures.sum())

    @property
    def bias(self) -> pd.Series:
        """The mean of `draws`, less `params`."""
        return self.draws.mean() - self.params

    def conf_int(self, alpha: float = 0.05, *, method: Interval = "percentile") -> pd.DataFrame:
        """Confidence intervals of level 1 − `alpha`, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        method : {"percentile", "basic", "wald"}
            Quantiles of `draws`; those reflected about the estimate; or the estimate plus and
            minus a critical value times `bse`.
        """
        if check_choice("method", method, get_args(Interval)) == "wald":
            return super().conf_int(alpha)
        limits = percentiles(self.draws.to_numpy(), alpha).to_numpy()
        if method == "basic":
            limits = 2 * self.params.to_numpy()[:, None] - limits[:, ::-1]
        return pd.DataFrame(limits, self.params.index)

    def summary(self, alpha: float = 0.05, *, method: Interval = "percentile") -> Summary:
        """The bootstrap as a table, with the intervals of `conf_int`."""
        table = pd.DataFrame({"coef": self.params, "bias": self.bias, "std err": self.bse})
        limits = self.conf_int(alpha, method=method)
        table[f"[{alpha / 2:g}"] = limits[0]
        table[f"{1 - alpha / 2:g}]"] = limits[1]
        facts = [
            ("Samples", self.samples),
            ("Failed", self.n_failed),
            ("Drawn", self._drawn),
            ("Intervals", method),
        ]
        head = facts_table(f"Bootstrap: {self._fit.title}", facts)
        notes = [f"Formula: {self._fit.formula}"]
        notes += [f"Warning: {problem}" for problem in self._fit.problems]
        return Summary([head, frame_table(table)], notes)

    def __repr__(self) -> str:
        return str(self.summary())


def bootstrap(
    results: Results,
    samples: int = 1000,
    *,
    groups: Column | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Fit a model again on samples of its rows, drawn with replacement.

    The model keeps its columns (a spline's knots too) and its levels. A GEE's people, a nested
    logit's cases and a mixed model's outermost groups are drawn whole.
    A frequency weight counts as that many rows; a sampling weight stays with its row.
    A sample that cannot be fitted is counted and reported, not drawn again.

    Parameters
    ----------
    results : results
        A fitted model, other than a tree.
    samples : int
        The number of bootstrap samples.
    groups : str or array_like, optional
        Each row's cluster, to draw whole clusters: a column of the data, or values. The default
        is the clusters of a fit with ``cov_type="cluster"``.
    random_state : int or Generator, optional
        Fixes the samples.
    n_jobs, progress
        See :doc:`/parallel`. The samples do not depend on `n_jobs`.

    Returns
    -------
    Bootstrap

    Examples
    --------
    >>> import ordmodels as om
    >>> fit = om.clm("y ~ trt", om.datasets.load_respdis())
    >>> boot = om.bootstrap(fit, 100, groups="id", random_state=0)
    >>> boot.conf_int().round(1)
                0    1
    cut[1|2] -1.7 -0.7
    cut[2|3]  0.7  1.7
    trt       0.4  1.5
    """
    if not isinstance(results, Results):
        raise InputError(f"results must be a fitted model, not {type(results).__name__}.")
    fit = fitted(results)
    refusals.require(fit, "om.bootstrap")
    check_count("samples", samples, 2)
    if int(samples) * len(fit.params) > MAX_CELLS:
        raise InputError(
            f"{samples:,} samples of {len(fit.params):,} parameters are past the limit of "
            f"{MAX_CELLS:,} numbers. A few thousand samples are enough for intervals."
        )
    clusters = fit.covariance.clusters
    if groups is not None:
        clusters = Clusters.read(fit.sample, groups)
    draws = draw_estimates(
        fit, samples, root_seed(random_state), clusters=clusters, n_jobs=n_jobs, progress=progress
    )
    return Bootstrap(results, draws, clusters)
