"""One mean model fitted naively, under independence and with an association model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ordmodels.core.output.summary import Summary, frame_table
from ordmodels.core.results import fitted

if TYPE_CHECKING:
    from ordmodels.gee.results.base import OrdinalGEEResults


@dataclass(eq=False, repr=False)
class FitComparison:
    """One mean model fitted three ways, as `OrdinalGEEResults.compare_fits` returns it.

    Attributes
    ----------
    table : DataFrame
        ``coef`` and ``std err`` under each fit, for the mean and the association parameters.
    se_ratio : Series
        For each fit, the mean over `params` of its standard error over the independence fit's.
    fits : dict
        The results, by name.
    """

    table: pd.DataFrame
    se_ratio: pd.Series
    fits: dict[str, OrdinalGEEResults]

    def summary(self) -> Summary:
        """The table as text, HTML or LaTeX."""
        cells = pd.DataFrame(
            {
                name: [
                    "" if np.isnan(coef) else f"{coef:.4f} ({error:.4f})"
                    for coef, error in self.table[name].to_numpy()
                ]
                for name in self.fits
            },
            index=self.table.index,
        )
        cells.attrs["align"] = "right"
        ratios = self.se_ratio.drop("independence")
        errors = "Standard errors are in brackets."
        if "naive" in self.fits:
            errors += " The naive ones take answers as independent; the others are sandwiches."
        notes = [
            errors,
            "Mean ratio of standard errors to those of the independence fit: "
            + ", ".join(f"{name} {ratio:.3f}" for name, ratio in ratios.items())
            + ".",
        ]
        return Summary([frame_table(cells, "One mean model, fitted in different ways")], notes)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def compare_fits(fit: OrdinalGEEResults) -> FitComparison:
    """See `OrdinalGEEResults.compare_fits`."""
    covariance = fitted(fit).covariance
    sandwich = "bias_reduced" if covariance.reduces_bias else "robust"
    association = fit.model.association.replace("independence", "exchangeable")
    plans = {
        "naive": ("independence", "naive"),
        "independence": ("independence", sandwich),
        association: (association, sandwich),
    }
    if covariance.sampling or fit.dropout_model is not None:
        del plans["naive"]
    fits = {name: fit.fit(association=a, cov_type=c) for name, (a, c) in plans.items()}
    index = [
        *fit.params.index,
        *(f"association: {n}" for n in fits[association].assoc_params.index),
    ]
    columns = {}
    for name, one in fits.items():
        columns[name, "coef"] = pd.Series([*one.params, *one.assoc_params])
        columns[name, "std err"] = pd.Series([*one.bse, *one.assoc_bse])
    ratios = {name: (one.bse / fits["independence"].bse).mean() for name, one in fits.items()}
    return FitComparison(pd.DataFrame(columns).set_axis(index), pd.Series(ratios), fits)
