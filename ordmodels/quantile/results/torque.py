"""What `torque` returns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmodels.core.inference import wald_table
from ordmodels.core.results import spread
from ordmodels.errors import (
    InputError,
    NotApplicableError,
    check_choice,
    check_count,
    listing,
    suggestion,
)
from ordmodels.formula import Design
from ordmodels.postfit import FittedResults
from ordmodels.postfit.quantiles import check_quantiles
from ordmodels.postfit.resampling import percentiles
from ordmodels.quantile.kernel.canonical import Canonical
from ordmodels.quantile.kernel.ranks import Array
from ordmodels.quantile.kernel.stages import QuantileProcess
from ordmodels.quantile.models.cancor import sequential_tests
from ordmodels.quantile.results.plots import plot_transformations, transformation_curves

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ordmodels.quantile.models.torque import Torque


def column_position(design: Design, name: Any) -> int:
    """Where `relative_to` is in the design: a column's name, or a term that has one column."""
    if isinstance(name, str):
        if name in design.names:
            return design.names.index(name)
        for columns in (design.terms.get(name, []), design.involving(name)):
            if len(columns) == 1:
                return columns[0]
    raise InputError(
        f"relative_to={name!r} does not name one column of the model."
        f"{suggestion(name, design.names)} The columns are {listing(design.names, 20)}."
    )


class TorqueResults(FittedResults):
    """A fitted TORQUE model.

    Attributes
    ----------
    params : Series
        The coefficients in standard deviations of the transformed response or residual, averaged
        over jitters and named as in ``index1:q0.5:age``. A positive one points to higher levels.
        `coefficients` gives them relative to one covariate's.
    """

    _title = "Transformed Ordinal Quantile Regression"
    _no_cov = (
        "TORQUE has standard errors only after a bootstrap. Call fit.bootstrap(200), or pass "
        "bootstrap=200 to torque."
    )
    _no_delta = (
        "TORQUE's probabilities rest on its transformations and on every quantile, not on params "
        "alone, so the delta method gives them no standard errors."
    )
    _no_llf = "TORQUE minimises check loss and has no likelihood. Compare with evaluate_quantiles."

    def __init__(
        self,
        model: Torque,
        canonical: Canonical,
        process: QuantileProcess,
        *,
        reference: int,
        discrete: bool,
        options: dict[str, Any],
    ) -> None:
        self.model, self._canonical, self._process = model, canonical, process
        self._reference, self._discrete = reference, discrete
        columns = ["Intercept", *model._design.names]
        names = [f"{block}:{column}" for block in self._block_names for column in columns]
        params = pd.Series(process.coefficients(np.array(model._quantiles)).ravel(), names)
        super().__init__(model, params, fit_options=options)
        #: Bootstrap samples × (index, quantile) × columns.
        self._draws: Array | None = None

    def _adopt_draws(self, draws: Array) -> None:
        super()._adopt_draws(draws)
        self._draws = draws.reshape(len(draws), len(self._blocks), -1)

    @property
    def n_indices(self) -> int:
        """The number of indices."""
        return len(self._process.chains[0].transformations)

    @property
    def quantiles(self) -> list[float]:
        """The quantiles whose coefficients are reported."""
        return list(self.model._quantiles)

    @property
    def index_tests(self) -> pd.DataFrame:
        """CANCOR's sequential tests: row s tests that s indices are enough."""
        return sequential_tests(self._canonical)

    # Coefficients

    @property
    def _blocks(self) -> pd.MultiIndex:
        last = self.n_indices
        pairs = [(k, 0.5) for k in range(1, last)] + [(last, tau) for tau in self.quantiles]
        return pd.MultiIndex.from_tuples(pairs, names=["index", "quantile"])

    @property
    def _block_names(self) -> list[str]:
        return [f"index{index}:q{tau:.12g}" for index, tau in self._blocks]

    @property
    def _by_block(self) -> Array:
        return self.params.to_numpy().reshape(len(self._blocks), -1)

    def _term_columns(self) -> dict[str, list[int]]:
        design = self.model._design
        return {
            f"{block}:{term}": [k * (len(design.names) + 1) + 1 + j for j in columns]
            for k, block in enumerate(self._block_names)
            for term, columns in design.terms.items()
        }

    def _relative(self, coefficients: Array, relative_to: str | None) -> Array:
        """The slopes over the reference's; zero stays zero, and any other over zero is NaN."""
        design = self.model._design
        j = self._reference if relative_to is None else column_position(design, relative_to)
        slopes = coefficients[..., 1:]
        base = slopes[..., [j]]
        return np.where(slopes == 0, 0.0, slopes / np.where(base == 0, np.nan, base))

    def coefficients(self, relative_to: str | None = None) -> pd.DataFrame:
        """The slopes by index and quantile, each divided by one covariate's.

        Only these ratios are free of the transformations' scale. A slope of zero stays zero, as
        those of a later index's median do. Any other is NaN if the reference's is zero.

        Parameters
        ----------
        relative_to : str, optional
            The column whose coefficient is set to 1. The default is the fit's.

        Returns
        -------
        DataFrame
            A row for each covariate, and a column for each (index, quantile).
        """
        ratios = self._relative(self._by_block, relative_to)
        return pd.DataFrame(ratios.T, self.model._design.names, self._blocks)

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
        return self.fit(
            bootstrap=check_count("samples", samples, 2), n_jobs=n_jobs, progress=progress
        )

    def _refit(self, rows: np.ndarray, weights: Array) -> Array:
        return self.model._refit(rows, weights, self.n_indices, self._fit_options)

    def _bootstrap_draws(self) -> Array:
        if self._draws is None:
            raise NotApplicableError(self._no_cov)
        return self._draws

    def conf_int(self, alpha: float = 0.05, *, method: str = "wald") -> pd.DataFrame:
        """Bootstrap intervals for `params`, in columns 0 and 1: "wald" or "percentile"."""
        if check_choice("method", method, ("wald", "percentile")) == "wald":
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
        draws = self._relative(self._bootstrap_draws(), relative_to)
        draws = draws.reshape(len(draws), -1)
        table = percentiles(draws, alpha).set_axis(["lower", "upper"], axis=1)
        table.insert(0, "std err", draws.std(axis=0, ddof=1))
        table.insert(0, "coef", self._relative(self._by_block, relative_to).ravel())
        rows = [(*block, name) for block in self._blocks for name in self.model._design.names]
        return table.set_axis(pd.MultiIndex.from_tuples(rows, names=[*self._blocks.names, "term"]))

    # Prediction

    @property
    def _no_derivative(self) -> str:
        steps = self.model._transform == "step"
        return 'transform="step" makes the probabilities jump' if steps else ""

    def _at_rows(self, frame: pd.DataFrame, function: Any) -> Array:
        """`function` of the design's rows; NaN where a term is undefined."""
        x = self.model._design.build(frame)
        defined = np.isfinite(x).all(axis=1, keepdims=True)
        return np.where(defined, function(np.where(defined, x, 0)), np.nan)

    def _prob(self, frame: pd.DataFrame, params: np.ndarray) -> np.ndarray:
        if not np.array_equal(params, self.params.to_numpy()):
            raise NotApplicableError(self._no_delta)
        cumulative = self._at_rows(frame, self._process.cumulative)
        return np.maximum(np.diff(cumulative, axis=1, prepend=0), 0)

    def _linpred(self, frame: pd.DataFrame) -> pd.DataFrame:
        values = self.model._design.build(frame) @ self._by_block[:, 1:].T + self._by_block[:, 0]
        return pd.DataFrame(values, columns=self._blocks)

    def predict_jittered(self, data: Any = None, quantiles: Any = None) -> pd.DataFrame:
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
        taus = self.quantiles if quantiles is None else check_quantiles(quantiles)
        frame, index, usable = self._new_rows(data)
        values = self._at_rows(frame, lambda x: self._process.jittered_quantiles(x, np.array(taus)))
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
        return transformation_curves(self._process)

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
        return plot_transformations(self.transformations(), self._response, fig)

    # Summary

    def _facts(self) -> list[tuple[str, Any]]:
        facts: list[tuple[str, Any]] = [
            ("Indices", self.n_indices),
            ("Indices found by CANCOR", self._canonical.dimension(self.model._alpha)),
            ("Transformation", self.model._transform),
            ("Jitters", len(self._process.chains)),
        ]
        return facts if self._draws is None else [*facts, ("Bootstrap samples", len(self._draws))]

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        reference = self.model._design.names[self._reference]
        ratios = self.coefficients().set_axis(self._block_names, axis=1)
        tables = [(f"Coefficients relative to {reference}", ratios)]
        if self._draws is not None:
            title = "Coefficients, in standard deviations of Λ"
            tables.append((title, wald_table(self.params, self.bse, alpha)))
        return tables

    def _notes(self) -> list[str]:
        k, reference = self.n_indices, self.model._design.names[self._reference]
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
        if k > 1 and not self._by_block[self._blocks.get_level_values(1) == 0.5][1:, 1:].any():
            notes.append("The first index takes out the median's trend, so later medians are flat.")
        if self._draws is None:
            notes.append("For standard errors, call bootstrap().")
        found = self._canonical.dimension(self.model._alpha)
        if found == 0:
            notes.append(
                "Note: CANCOR finds no signal in the covariates. The quantiles are the response's "
                "overall ones, plus noise, and the coefficients mean little."
            )
        elif found < k:
            notes.append(f"Note: CANCOR finds only {found} of {k} indices. The rest may be noise.")
        if self._discrete:
            notes.append(
                "Note: every covariate is discrete, so the transformations and the coefficients' "
                "ratios are only roughly determined. The predicted quantiles remain valid."
            )
        if self.model._transform == "step":
            notes.append(
                'Note: with transform="step", a quantile on a flat stretch of Λ goes to its end, '
                'so intervals can be too short. transform="smooth" gives calibrated quantiles.'
            )
        return notes

    def _direction(self) -> str:
        """Which way the reference points, in words."""
        signs = self._by_block[:, 1 + self._reference]
        down = [name for name, slope in zip(self._block_names, signs, strict=True) if slope < 0]
        if not down or not (signs > 0).any():
            return f"points to {'lower' if down else 'higher'} levels"
        return f"points to lower levels in {', '.join(down)}, and to higher ones elsewhere"
