"""What `torque` returns."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Data
from ordmodels.core.covariance import Clusters, Covariance
from ordmodels.core.fitted import Fitted
from ordmodels.core.results import spread
from ordmodels.errors import FitError, NotApplicableError, check_choice, check_count
from ordmodels.formula import Design
from ordmodels.postfit import FittedResults
from ordmodels.postfit.quantiles import Quantiles, check_quantiles
from ordmodels.postfit.resampling import percentiles
from ordmodels.quantile.kernel.canonical import Canonical
from ordmodels.quantile.kernel.stages import QuantileProcess, Stages
from ordmodels.quantile.results.cancor import sequential_tests
from ordmodels.quantile.results.plots import plot_transformations, transformation_curves
from ordmodels.quantile.spec import TorqueSpec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Method: TypeAlias = Literal["wald", "percentile"]
NO_COVARIANCE = Covariance(
    why_not="TORQUE has standard errors only after a bootstrap. Call fit.bootstrap(200), or pass "
    "bootstrap=200 to torque."
)


def block_names(blocks: Iterable[tuple[int, float]]) -> list[str]:
    """The name of each (index, quantile)."""
    return [f"index{index}:q{tau:.12g}" for index, tau in blocks]


@dataclass(eq=False, repr=False, kw_only=True)
class TorqueFit(Fitted, tag="quantile.torque_fit"):
    """The fitted stages. `params` has a block of coefficients for each (index, quantile)."""

    title = "Transformed Ordinal Quantile Regression"
    no_delta = (
        "TORQUE's probabilities rest on its transformations and on every quantile, not on params "
        "alone, so the delta method gives them no standard errors."
    )
    no_llf = "TORQUE minimises check loss and has no likelihood. Compare with evaluate_quantiles."

    spec: TorqueSpec
    canonical: Canonical
    process: QuantileProcess
    #: The column that the slopes are shown relative to.
    reference: int
    #: Whether every covariate is discrete.
    discrete: bool
    #: Bootstrap samples × blocks × columns.
    draws: Array | None = None

    def with_draws(self, draws: Array, clusters: Clusters | None) -> Self:
        by_block = draws.reshape(len(draws), len(self.blocks), -1)
        return replace(super().with_draws(draws, clusters), draws=by_block)

    @property
    def design(self) -> Design:
        return self.spec.index.design

    @property
    def n_indices(self) -> int:
        return len(self.process.chains[0].transformations)

    @property
    def blocks(self) -> pd.MultiIndex:
        pairs = self.spec.blocks(self.n_indices)
        return pd.MultiIndex.from_tuples(pairs, names=["index", "quantile"])

    @property
    def by_block(self) -> Array:
        return self.params.to_numpy().reshape(-1, len(self.design.names) + 1)

    def absorbed(self) -> dict[str, bool]:
        terms = super().absorbed().items()
        return {f"{block}:{t}": wholly for block in block_names(self.blocks) for t, wholly in terms}

    def terms(self) -> dict[str, list[int]]:
        return {
            f"{block}:{term}": [k * (len(self.design.names) + 1) + 1 + j for j in columns]
            for k, block in enumerate(block_names(self.blocks))
            for term, columns in self.design.terms.items()
        }

    @property
    def flat(self) -> np.ndarray:
        """For each block, whether it is a later index's median, which has no trend left to find."""
        return np.array([index > 1 and tau == 0.5 for index, tau in self.blocks])

    def relative(self, coefficients: Array, relative_to: str | None) -> Array:
        """The slopes over the reference's; zero stays zero, and any other over zero is NaN."""
        j = self.reference if relative_to is None else self.spec.index.position(relative_to)
        slopes = np.where(self.flat[:, None], 0.0, coefficients[..., 1:])
        base = slopes[..., [j]]
        return np.where(slopes == 0, 0.0, slopes / np.where(base == 0, np.nan, base))

    def refit(self, rows: np.ndarray, weights: Array) -> Array:
        """The estimates from these rows, with this fit's jitters and number of indices."""
        spec, jitters, seed = self.spec, self.options["jitters"], self.options["random_state"]
        n_levels, taus = len(self.response.levels), np.array(spec.quantiles)
        if len(np.unique(self.sample.y[rows])) < n_levels:
            raise FitError("These rows lack a level of the response.")
        drawn = spec.index.rows(self.sample, weights, rows)
        canonical, smooth = spec.index.cancor(drawn, jitters, seed), spec.transform == "smooth"
        stages = Stages(drawn, canonical, n_levels, self.n_indices, taus, smooth, jitters, seed)
        return stages.process([stages.chain(k) for k in range(jitters)]).coefficients(taus).ravel()

    @property
    def no_derivative(self) -> str:
        steps = self.spec.transform == "step"
        return 'transform="step" makes the probabilities jump' if steps else ""

    def at_rows(self, frame: pd.DataFrame, function: Callable[[Array], Array]) -> Array:
        """`function` of the design's rows; NaN where a term is undefined."""
        x = self.design.build(frame)
        defined = np.isfinite(x).all(axis=1, keepdims=True)
        return np.where(defined, function(np.where(defined, x, 0)), np.nan)

    def prob(self, frame: pd.DataFrame, params: Array) -> Array:
        if not np.array_equal(params, self.params.to_numpy()):
            raise NotApplicableError(self.no_delta)
        cumulative = self.at_rows(frame, self.process.cumulative)
        return np.maximum(np.diff(cumulative, axis=1, prepend=0), 0)

    def linpred(self, frame: pd.DataFrame) -> pd.DataFrame:
        values = self.design.build(frame) @ self.by_block[:, 1:].T + self.by_block[:, 0]
        return pd.DataFrame(values, columns=self.blocks)


class TorqueResults(FittedResults, tag="quantile.torque_results"):
    """A fitted TORQUE model.

    Attributes
    ----------
    params : Series
        The coefficients in standard deviations of the transformed response or residual, averaged
        over jitters and named as in ``index1:q0.5:age``. A positive one points to higher levels.
        `coefficients` gives them relative to one covariate's.
    """

    _fit: TorqueFit

    @property
    def n_indices(self) -> int:
        """The number of indices."""
        return self._fit.n_indices

    @property
    def quantiles(self) -> list[float]:
        """The quantiles whose coefficients are reported."""
        return list(self._fit.spec.quantiles)

    @property
    def index_tests(self) -> pd.DataFrame:
        """CANCOR's sequential tests: row s tests that s indices are enough."""
        return sequential_tests(self._fit.canonical)

    # Coefficients

    def coefficients(self, relative_to: str | None = None) -> pd.DataFrame:
        """The slopes by index and quantile, each divided by one covariate's.

        Only these ratios are free of the transformations' scale. A slope of zero stays zero, and
        any other is NaN if the reference's is zero. A later index's median has only noise for
        slopes, and is given as zeros.

        Parameters
        ----------
        relative_to : str, optional
            The column whose coefficient is set to 1. The default is the fit's.

        Returns
        -------
        DataFrame
            A row for each covariate, and a column for each (index, quantile).
        """
        fit = self._fit
        ratios = fit.relative(fit.by_block, relative_to)
        return pd.DataFrame(ratios.T, fit.design.names, fit.blocks)

    def bootstrap(
        self, samples: int = 200, *, n_jobs: int | None = None, progress: bool | None = None
    ) -> TorqueResults:
        """The same fit with bootstrap standard errors and intervals.

        Each sample of rows is fitted from CANCOR on, with this fit's numbers of jitters and of
        indices. The samples follow from the fit's `random_state`.

        Parameters
        ----------
        samples : int
            The number of bootstrap samples.
        n_jobs : int, optional
            The number of processes. Results do not depend on it.
        progress : bool, optional
            Whether to show progress.

        Returns
        -------
        TorqueResults
            New results. These stay as they are.
        """
        samples = check_count("samples", samples, 2)
        return self.fit(bootstrap=samples, n_jobs=n_jobs, progress=progress)

    def _bootstrap_draws(self) -> Array:
        if self._fit.draws is None:
            raise NotApplicableError(NO_COVARIANCE.why_not)
        return self._fit.draws

    def conf_int(self, alpha: float = 0.05, *, method: Method = "wald") -> pd.DataFrame:
        """Bootstrap intervals for `params`, in columns 0 and 1: "wald" or "percentile"."""
        if check_choice("method", method, get_args(Method)) == "wald":
            return super().conf_int(alpha)
        draws = self._bootstrap_draws()
        return percentiles(draws.reshape(len(draws), -1), alpha).set_axis(self.params.index)

    def coefficient_intervals(
        self, relative_to: str | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """`coefficients` with their bootstrap standard errors and percentile intervals.

        Where the reference's slope is near zero the ratios have heavy tails, and the intervals
        say more than the standard errors.

        Parameters
        ----------
        relative_to : str, optional
            The column whose coefficient is set to 1. The default is the fit's.
        alpha : float
            The intervals have level 1 − `alpha`.

        Returns
        -------
        DataFrame
            ``coef``, ``std err``, ``lower`` and ``upper``, by (index, quantile, covariate).
        """
        fit = self._fit
        draws = fit.relative(self._bootstrap_draws(), relative_to)
        draws = draws.reshape(len(draws), -1)
        table = percentiles(draws, alpha).set_axis(["lower", "upper"], axis=1)
        table.insert(0, "std err", draws.std(axis=0, ddof=1))
        table.insert(0, "coef", fit.relative(fit.by_block, relative_to).ravel())
        rows = [(*block, name) for block in fit.blocks for name in fit.design.names]
        return table.set_axis(pd.MultiIndex.from_tuples(rows, names=[*fit.blocks.names, "term"]))

    # Prediction

    def predict_jittered(
        self, data: Data | None = None, quantiles: Quantiles | None = None
    ) -> pd.DataFrame:
        """Predict quantiles of the jittered response, which runs from 1 to K + 1.

        Their whole parts are the positions of the levels that `predict_quantiles` gives.

        Parameters
        ----------
        data : DataFrame, optional
            The rows to predict. The default is the rows that were fitted.
        quantiles : float or sequence of float, optional
            Probabilities strictly between 0 and 1. The default is the fit's.

        Returns
        -------
        DataFrame
            A column for each quantile.
        """
        fit = self._fit
        taus = self.quantiles if quantiles is None else check_quantiles(quantiles)
        frame, index, usable = fit.new_rows(data)
        fit.check_estimable(frame)
        values = fit.at_rows(frame, lambda x: fit.process.jittered_quantiles(x, np.array(taus)))
        return spread(pd.DataFrame(values, columns=pd.Index(taus, name="quantile")), usable, index)

    # Transformations

    def transformations(self) -> pd.DataFrame:
        """The numbers behind `plot_transformations`.

        Returns
        -------
        DataFrame
            For each ``index`` and ``jitter``, the transformation's ``value`` on a grid of its
            ``target``: the jittered response at index 1, and later the residual before it.
        """
        return transformation_curves(self._fit.process)

    def plot_transformations(self, *, fig: Figure | None = None) -> Figure:
        """Plot each index's transformation: every jitter's, and their median.

        Parameters
        ----------
        fig : Figure, optional
            The figure to draw in.

        Returns
        -------
        Figure
        """
        return plot_transformations(self.transformations(), self._fit.response, fig)

    # Summary

    def _facts(self) -> list[tuple[str, Any]]:
        fit = self._fit
        facts: list[tuple[str, Any]] = [
            ("Indices", self.n_indices),
            ("Indices found by CANCOR", fit.canonical.dimension(fit.spec.index.alpha)),
            ("Transformation", fit.spec.transform),
            ("Jitters", len(fit.process.chains)),
        ]
        return facts if fit.draws is None else [*facts, ("Bootstrap samples", len(fit.draws))]

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        fit = self._fit
        reference = fit.design.names[fit.reference]
        ratios = self.coefficients().set_axis(block_names(fit.blocks), axis=1)
        tables = [(f"Coefficients relative to {reference}", ratios.loc[:, ~fit.flat])]
        if fit.draws is not None:
            title = "Coefficients, in standard deviations of Λ"
            table = fit.covariance.table(self.params, self.bse, alpha)
            tables.append((title, table[~fit.flat.repeat(fit.by_block.shape[1])]))
        return tables

    def _notes(self) -> list[str]:
        fit = self._fit
        k, reference = self.n_indices, fit.design.names[fit.reference]
        lines = ["Model, with e0 = position of the level (1, ..., K) + U[0, 1):"]
        lines += [
            f"  Λ{j}(e{j - 1}) = a{j} + x'b{j} + e{j}, where e{j} has median 0" for j in range(1, k)
        ]
        lines.append(f"  the τ quantile of Λ{k}(e{k - 1}) is a{k}(τ) + x'b{k}(τ)")
        notes = [
            "\n".join(lines),
            "Each Λ rises, so a positive coefficient in params points to higher levels. A positive "
            f"relative coefficient points the same way as {reference}, which {self._direction()}.",
        ]
        if k > 1:
            notes.append(
                "The first index takes out the median's whole trend, so later medians are flat, "
                "and are not shown. A later index can show how the spread changes with the "
                "covariates. It cannot estimate b2, and b1 is a blend of the true directions. To "
                "estimate both, use two_index."
            )
        if any(factor.levels is not None for factor in fit.design.factors.values()):
            notes.append(
                "Other reference levels deal the rows other jitters, as another random_state "
                "would. More jitters make that matter less."
            )
        if fit.draws is None:
            notes.append("For standard errors, call bootstrap().")
        found = fit.canonical.dimension(fit.spec.index.alpha)
        if found == 0:
            notes.append(
                "Note: CANCOR finds no signal in the covariates. The quantiles are the response's "
                "overall ones, plus noise, and the coefficients mean little."
            )
        elif found < k:
            notes.append(f"Note: CANCOR finds only {found} of {k} indices. The rest may be noise.")
        if fit.discrete:
            notes.append(
                "Note: every covariate is discrete, so the transformations and the coefficients' "
                "ratios are only roughly determined. The predicted quantiles remain valid."
            )
        if fit.spec.transform == "step":
            notes.append(
                'Note: with transform="step", a quantile on a flat stretch of Λ goes to its end, '
                'so intervals can be too short. transform="smooth" gives calibrated quantiles.'
            )
        return notes

    def _direction(self) -> str:
        """Which way the reference points, in words."""
        signs = self._fit.by_block[:, 1 + self._fit.reference] * ~self._fit.flat
        down = block_names(self._fit.blocks[signs < 0])
        if not down or not (signs > 0).any():
            return f"points to {'lower' if down else 'higher'} levels"
        return f"points to lower levels in {', '.join(down)}, and to higher ones elsewhere"
