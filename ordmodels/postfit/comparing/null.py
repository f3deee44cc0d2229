"""The model with no covariates, and the statistics that compare a fit with it."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import special

from ordmodels.core.results import Results
from ordmodels.errors import FitError, NotApplicableError
from ordmodels.formula import Sample


def shares_llf(sample: Sample) -> float:
    """The log-likelihood of giving every row the levels' observed shares."""
    counts = np.bincount(sample.y, sample.weights)
    return float(special.xlogy(counts, counts / counts.sum()).sum())


def _rounded(value: float, decimals: int) -> float:
    """`value` rounded, with no minus sign left on a zero."""
    return round(value, decimals) + 0.0


class NullMixin(Results):
    """statsmodels' `llnull`, `llr`, `llr_pvalue` and `prsquared`."""

    @property
    def llnull(self) -> float:
        """The log-likelihood with no covariates. Cutpoints, offset and random effects stay.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> round(fit.llnull, 2), round(fit.llr, 2), round(fit.prsquared, 3)
        (-103.72, 34.45, 0.166)
        """
        fit = self._fit
        if fit.null_llf is None:
            try:
                fit.null_llf = fit.fit_null()
            except FitError as error:
                raise NotApplicableError(f"The model with no covariates failed. {error}") from error
        return fit.null_llf

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R², ``1 - llf / llnull``."""
        return 1 - self.llf / self.llnull

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against the model with no covariates."""
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """The χ² p-value of `llr`. It needs independent rows and the model's own covariance."""
        return float(special.chdtrc(self._fit.null_df(), max(self.llr, 0.0)))

    def _null_facts(self) -> list[tuple[str, Any]]:
        """As many of the statistics as this fit has. Each needs those before it."""
        facts: list[tuple[str, Any]] = []
        with suppress(NotApplicableError):
            facts.append(("LL-Null", self.llnull))
            facts.append(("Pseudo R-squ.", f"{_rounded(self.prsquared, 4):.4f}"))
            facts.append(("LLR", _rounded(self.llr, 9)))
            facts.append(("LLR p-value", f"{self.llr_pvalue:.3g}"))
        return facts

    def save(self, path: str | os.PathLike[str], *, rows: bool = True) -> None:
        self._null_facts()  # fits the null model while the rows are at hand, and keeps `null_llf`
        super().save(path, rows=rows)

    save.__doc__ = Results.save.__doc__
