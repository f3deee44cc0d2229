"""What `cancor` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ordmodels.aliases import Data
from ordmodels.core.features.needs import Need
from ordmodels.core.fitted import Fitted
from ordmodels.core.results import Results, spread
from ordmodels.formula import Design, Response
from ordmodels.quantile.kernel.canonical import Canonical
from ordmodels.quantile.reading import IndexSpec


def sequential_tests(found: Canonical) -> pd.DataFrame:
    """Row s tests that s indices are enough, and shows the next correlation."""
    columns = {"correlation": found.correlations, "statistic": found.statistics, "df": found.df}
    return pd.DataFrame({**columns, "pvalue": found.pvalues}).rename_axis("indices")


@dataclass(eq=False, repr=False, kw_only=True)
class CancorFit(Fitted, tag="quantile.cancor_fit"):
    """The canonical directions that were found in a design."""

    title = "Canonical Correlation Dimension Reduction"
    declared_as = "cancor"

    spec: IndexSpec
    found: Canonical

    def designs(self) -> dict[str, Design]:
        return {"{}": self.spec.design}

    def lacks(self, need: Need) -> str:
        if need is Need.LEVELS and not self.sample.responses:
            return "The response is continuous, so it has no levels."
        return super().lacks(need)

    @property
    def response(self) -> Response:
        self.require(Need.LEVELS)
        return self.sample.response


class CancorResults(Results, tag="quantile.cancor_results"):
    """Canonical directions, their correlations, and the tests of how many are needed.

    Attributes
    ----------
    params : Series
        `directions` in one column, named as in ``index1:age``.
    """

    _fit: CancorFit

    @property
    def n_indices(self) -> int:
        """The smallest number of indices that the tests accept. It can be 0."""
        return self._fit.found.dimension(self._fit.spec.alpha)

    @property
    def correlations(self) -> pd.Series:
        """The canonical correlations, largest first."""
        found = self._fit.found
        return pd.Series(found.correlations, found.labels, name="correlation", copy=True)

    @property
    def directions(self) -> pd.DataFrame:
        """A column for each index. Indices have variance 1, and rise with the response."""
        found = self._fit.found
        return pd.DataFrame(found.directions.copy(), self._fit.spec.design.names, found.labels)

    @property
    def tests(self) -> pd.DataFrame:
        """The sequential tests: row s tests that s indices are enough.

        Its ``correlation`` is the largest of those that the hypothesis sets to zero.
        """
        return sequential_tests(self._fit.found)

    def transform(self, data: Data | None = None) -> pd.DataFrame:
        """Every index, centred, for new rows or for those that were fitted.

        Parameters
        ----------
        data : DataFrame, optional
            The covariates. A row with a missing one gives NaN.

        Returns
        -------
        DataFrame
            With the index of `data`, and a column for each of `directions`.

        Examples
        --------
        >>> import ordmodels as om
        >>> data = om.datasets.simulate_torque("two_index", n=1000, random_state=0)
        >>> reduced = om.cancor("y ~ x1 + x2 + x3 + x4", data, random_state=0)
        >>> round(float(reduced.transform(data)["index1"].std()), 2)
        1.0
        """
        frame, index, usable = self._fit.new_rows(data)
        found = self._fit.found
        self._fit.check_estimable(frame)
        scores = (self._fit.spec.design.build(frame) - found.centre) @ found.directions
        return spread(pd.DataFrame(scores, columns=found.labels), usable, index)

    def _facts(self) -> list[tuple[str, Any]]:
        fit = self._fit
        facts: list[tuple[str, Any]]
        if self._sample.responses:
            facts = [("Response", "ordinal"), ("Jitters", fit.options["jitters"])]
        else:
            facts = [("Response", "continuous")]
        facts.append(("Inner knots", fit.spec.knots))
        facts.append(("Spline order", fit.spec.order))
        facts.append(("Indices found", self.n_indices))
        return facts

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        shown = self.directions.iloc[:, : max(self.n_indices, 1)]
        return [("Tests that so many indices are enough", self.tests), ("Directions", shown)]

    def _notes(self) -> list[str]:
        rises = "with the response"
        if self._sample.responses:  # A continuous response has no scale of levels.
            scale = self._fit.response.scale
            if scale.direction != "rising":
                rises = f"towards {scale.higher()}"
        notes = [
            "Each index x'b has the highest correlation with a spline of the response, among "
            "those uncorrelated with the earlier ones. It has variance 1.",
            f"A positive coefficient raises the index, which is turned to rise {rises}.",
            f"The indices found are the fewest that are not rejected at {self._fit.spec.alpha:g}.",
        ]
        if self._sample.weighted and self._sample.weight_type != "frequency":
            size = self._fit.found.size
            notes.append(f"The tests use the weights' effective size, {size:.1f} rows.")
        return notes
