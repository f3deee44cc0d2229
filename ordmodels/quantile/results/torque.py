"""What `torque` returns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Data
from ordmodels.core.output.headed import headed
from ordmodels.core.results import spread
from ordmodels.errors import check_choice, check_count
from ordmodels.postfit import FittedResults
from ordmodels.postfit.prediction.quantiles import Quantiles, check_quantiles
from ordmodels.postfit.resampling.bootstrap import percentiles
from ordmodels.quantile.results.cancor import sequential_tests
from ordmodels.quantile.results.fitted import TorqueFit, block_names
from ordmodels.quantile.results.plots import plot_transformations, transformation_curves

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Method: TypeAlias = Literal["wald", "percentile"]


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

        Examples
        --------
        >>> import ordmodels as om
        >>> data = om.datasets.simulate_torque("heteroscedastic", random_state=0)
        >>> fit = om.torque("y ~ x1 + x2", data, indices=1, jitters=2, random_state=0)
        >>> fit.coefficients("x1").loc["x2", 1].round(1).tolist()
        [-0.6, -0.1, 0.4]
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

        Examples
        --------
        >>> import ordmodels as om
        >>> data = om.datasets.simulate_torque("heteroscedastic", random_state=0)
        >>> fit = om.torque("y ~ x1 + x2", data, indices=1, jitters=2, random_state=0)
        >>> booted = fit.bootstrap(10)  # use 200 or more for a report
        >>> bool(booted.pvalues["index1:q0.5:x1"] < 0.05)
        True
        """
        samples = check_count("samples", samples, 2)
        return self.fit(bootstrap=samples, n_jobs=n_jobs, progress=progress)

    def _bootstrap_draws(self) -> Array:
        assert self._fit.draws is not None  # or it would have no errors, and have refused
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

        Examples
        --------
        >>> import ordmodels as om
        >>> data = om.datasets.simulate_torque("heteroscedastic", random_state=0)
        >>> fit = om.torque("y ~ x1 + x2", data, indices=1, jitters=2, random_state=0)
        >>> table = fit.bootstrap(10).coefficient_intervals("x1")  # use 200 or more for a report
        >>> table.columns.tolist()
        ['coef', 'std err', 'lower', 'upper']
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

        Examples
        --------
        >>> import ordmodels as om
        >>> data = om.datasets.simulate_torque("heteroscedastic", random_state=0)
        >>> fit = om.torque("y ~ x1 + x2", data, indices=1, jitters=2, random_state=0)
        >>> fit.predict_jittered({"x1": 0.5, "x2": 0.5}).iloc[0].round(1).tolist()
        [2.7, 3.4, 4.3]
        """
        fit = self._fit
        taus = self.quantiles if quantiles is None else check_quantiles(quantiles)
        frame, index, usable = fit.new_rows(data)
        fit.check_estimable(frame)
        values = fit.at_rows(frame, lambda x: fit.process.jittered_quantiles(x, np.array(taus)))
        table = pd.DataFrame(values, columns=pd.Index(taus, name="quantile"))
        return spread(headed(table, fit.response.scale.quantile_heading()), usable, index)

    # Transformations

    def transformations(self) -> pd.DataFrame:
        """The numbers behind `plot_transformations`.

        Returns
        -------
        DataFrame
            For each ``index`` and ``jitter``, the transformation's ``value`` on a grid of its
            ``target``: the jittered response at index 1, and later the residual before it.

        Examples
        --------
        >>> import ordmodels as om
        >>> data = om.datasets.simulate_torque("heteroscedastic", random_state=0)
        >>> fit = om.torque("y ~ x1 + x2", data, indices=1, jitters=2, random_state=0)
        >>> fit.transformations().columns.tolist()
        ['index', 'jitter', 'target', 'value']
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

        Examples
        --------
        >>> import ordmodels as om
        >>> data = om.datasets.simulate_torque("heteroscedastic", random_state=0)
        >>> fit = om.torque("y ~ x1 + x2", data, indices=1, jitters=2, random_state=0)
        >>> len(fit.plot_transformations().axes)
        1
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
        if fit.draws is not None:
            facts.append(("Bootstrap samples", len(fit.draws)))
        return facts

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        fit = self._fit
        reference = fit.design.names[fit.reference]
        ratios = self.coefficients().set_axis(block_names(fit.blocks), axis=1)
        weak = ratios.columns.isin(fit.weak_reference())
        slopes = pd.DataFrame(fit.by_block[:, 1:].T, ratios.index, ratios.columns)
        tables = [
            (f"Coefficients relative to {reference}", ratios.loc[:, ~fit.flat & ~weak]),
            ("Slopes, in standard deviations of Λ", slopes.loc[:, weak & (fit.draws is None)]),
        ]
        tables = [(title, table) for title, table in tables if table.size]
        if fit.draws is not None:
            title = "Coefficients, in standard deviations of Λ"
            table = fit.covariance.table(self.params, self.bse, alpha)
            tables.append((title, table[~fit.flat.repeat(fit.by_block.shape[1])]))
        return tables

    def _notes(self) -> list[str]:
        fit = self._fit
        k = self.n_indices
        reference = fit.design.names[fit.reference]
        notes = [
            _model_equations(k),
            "Each Λ rises, so a positive coefficient in params points to "
            f"{fit.response.scale.higher()}. A positive relative coefficient points the same way "
            f"as {reference}, which {self._direction()}.",
        ]
        weak = fit.weak_reference()
        if weak:
            notes.append(
                f"Note: the slope of {reference} is small in {', '.join(weak)}, so ratios to "
                "it would be noise, and the slopes themselves are shown."
            )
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
        slopes = self._fit.by_block[:, 1 + self._fit.reference]
        signs = np.where(self._fit.flat, 0.0, slopes)
        down = block_names(self._fit.blocks[signs < 0])
        scale = self._fit.response.scale
        if not down:
            return f"points to {scale.higher()}"
        if not (signs > 0).any():
            return f"points to {scale.lower()}"
        elsewhere = f"{scale.comparative()} ones elsewhere"
        return f"points to {scale.lower()} in {', '.join(down)}, and to {elsewhere}"


def _model_equations(k: int) -> str:
    """The model with `k` indices, a line for each."""
    lines = ["Model, with e0 = position of the level (1, ..., K) + U[0, 1):"]
    for j in range(1, k):
        lines.append(f"  Λ{j}(e{j - 1}) = a{j} + x'b{j} + e{j}, where e{j} has median 0")
    lines.append(f"  the τ quantile of Λ{k}(e{k - 1}) is a{k}(τ) + x'b{k}(τ)")
    return "\n".join(lines)
