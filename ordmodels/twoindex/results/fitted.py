"""A fitted two-index model, and the way between its parameters and the kernel's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.fitted import Fitted
from ordmodels.core.links import Link
from ordmodels.errors import FitError
from ordmodels.formula import Design
from ordmodels.postfit.comparing.null import shares_llf
from ordmodels.stored import Stored
from ordmodels.twoindex.kernel.curve import Curve
from ordmodels.twoindex.kernel.fitting import EDGE, Search
from ordmodels.twoindex.kernel.likelihood import TwoIndexLikelihood, log_probabilities, split

INDICES = ["index1", "index2"]
#: Indices whose correlation is below this mostly undo each other.
_CANCEL = -0.8


@dataclass(eq=False)
class Scales(Stored, tag="twoindex.scales"):
    """What the kernel works in: ``(x − centre) @ whitening``, and weights times `unit`."""

    centre: Array
    whitening: Array
    unit: float
    #: `Search.spreads`.
    spreads: tuple[float, float]

    def to_params(self, n_cuts: int, size: int) -> Array:
        """The matrix that takes a kernel's point to `params`, which lack the outer cutpoints."""
        matrix = np.eye(size)
        width = len(self.centre)
        for start in (n_cuts, n_cuts + width):
            matrix[start : start + width, start : start + width] = self.whitening
        return np.delete(matrix, [0, n_cuts - 1], axis=0)


@dataclass(eq=False, repr=False, kw_only=True)
class TwoIndexFit(Fitted, tag="twoindex.fit"):
    """`params` holds the inner cutpoints, both indices' slopes, and the shape of h."""

    title = "Two-Index Model"
    declared_as = "two_index"

    design: Design
    link: Link
    curve: Curve
    scales: Scales
    smoothing: float
    #: The effective number of parameters.
    edf: float
    #: The score test that one index is enough: statistic, degrees of freedom and p-value.
    test: tuple[float, int, float]
    #: The slopes of the fit with one index.
    single: Array
    #: The range of θ − x'b1 in which the data say something about h.
    span: tuple[float, float]
    #: The correlation of the two indices in the fitted rows.
    correlation: float

    def designs(self) -> dict[str, Design]:
        return {"{}": self.design}

    @property
    def n_cuts(self) -> int:
        return len(self.response.levels) - 1

    @property
    def n_free(self) -> int:
        return round(self.edf)

    @property
    def supported(self) -> bool:
        """Whether the data reject one index."""
        return bool(self.test[2] < self.options["alpha"])

    @property
    def cancels(self) -> bool:
        """Whether there is a second index, and it mostly undoes the first."""
        return self.supported and self.correlation < _CANCEL

    def verdict(self) -> str:
        """What the data say of a second index, and what to report."""
        statistic, df, pvalue = self.test
        if not df:
            test = "the covariates take too few values for a test"
        elif pvalue < 0.001:
            test = f"score test {statistic:.1f} on {df} df, p < 0.001"
        else:
            test = f"score test {statistic:.1f} on {df} df, p = {pvalue:.3f}"
        if self.cancels:
            return (
                f"The data support a second index ({test}), but the two nearly cancel (correlation "
                f"{self.correlation:.2f}). Together they describe a change of spread or "
                "shape, and the sign of a coefficient in one is not that covariate's effect. "
                "Read get_margeff(), or try clm with scale=."
            )
        if self.supported:
            return f"The data support a second index ({test})."
        return (
            f"The data do not support a second index ({test}), so the two directions mean nothing "
            "apart. Predictions and effects still hold. Report single_direction, or use clm."
        )

    def slope_meaning(self) -> str:
        return self.response.scale.more_likely()

    def about_params(self) -> list[str]:
        return [self.verdict()] if self.cancels or not self.supported else []

    def kind(self) -> list[tuple[str, str]]:
        return [("Link", self.link.name)]

    def incomparable(self, other: Fitted) -> str:
        return "a penalised two-index fit has no χ² likelihood ratio (see second_index_test)"

    def fit_null(self) -> float:
        return shares_llf(self.sample)

    def slopes_at(self, index: int) -> np.ndarray:
        """The positions in `params` of the slopes of index 0 or 1."""
        width = len(self.design.names)
        return self.n_cuts - 2 + index * width + np.arange(width)

    def terms(self) -> dict[str, list[int]]:
        first = self.slopes_at(0)
        second = self.slopes_at(1)
        return {
            term: first[columns].tolist() + second[columns].tolist()
            for term, columns in self.design.terms.items()
        }

    def parts(self, params: Array) -> list[Array]:
        """All the cutpoints, b1, b2 and the shape of h."""
        whole = np.insert(params, [0, self.n_cuts - 2], [-EDGE, EDGE])
        return split(whole, self.n_cuts, len(self.design.names))

    def _indices(self, frame: pd.DataFrame, params: Array) -> Array:
        x = self.design.build(frame) - self.scales.centre
        x[~np.isfinite(x)] = np.nan
        return np.array(self.parts(params)[1:3]) @ x.T

    def prob(self, frame: pd.DataFrame, params: Array) -> Array:
        theta, _, _, shape = self.parts(params)
        first, second = self._indices(frame, params)
        eta = self.curve.at(shape, theta - first[:, None])[0] - second[:, None]
        return np.exp(log_probabilities(self.link, eta))

    def linpred(self, frame: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(self._indices(frame, self.params.to_numpy()).T, columns=INDICES)

    def refit(self, rows: np.ndarray, weights: Array) -> Array:
        """The maximum nearest to this fit's, with its knots and penalties."""
        scales = self.scales
        y = self.sample.y[rows]
        if len(np.unique(y)) <= self.n_cuts:
            raise FitError("These rows lack a level of the response.")
        x = scales.whitening.T @ (self.design.build(self.sample.frame)[rows] - scales.centre).T
        if np.linalg.matrix_rank(x - x[:, :1]) < len(x):
            raise FitError("The covariates are collinear in these rows.")
        likelihood = TwoIndexLikelihood(
            x, y, weights * scales.unit, self.n_cuts, self.link, self.curve
        )
        theta, *slopes, shape = self.parts(self.params.to_numpy())
        working = np.linalg.solve(scales.whitening, np.transpose(slopes))
        start = np.r_[theta, working.T.ravel(), shape]
        search = Search(likelihood, scales.spreads, self.options["maxiter"])
        peak = search.polish(start, self.smoothing)
        if not peak.converged:
            raise FitError("The fit did not converge.")
        return scales.to_params(self.n_cuts, len(start)) @ peak.point
