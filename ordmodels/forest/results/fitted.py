"""The forest as it is fitted."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.features.needs import Need
from ordmodels.core.fitted import Fitted
from ordmodels.core.output.characters import levels_of
from ordmodels.errors import DataWarning, InputError, listing, warn
from ordmodels.forest.kernel.ensemble import Ensemble
from ordmodels.formula import Covariates, Factor, Response, Sample


@dataclass(eq=False, repr=False, kw_only=True)
class ForestFitted(Fitted, tag="forest.fitted"):
    """A forest for each response."""

    title = "Ordinal Forest"
    declared_as = "ordforest"
    routes_missing = True

    covariates: Covariates
    ensembles: list[Ensemble]
    n_groups: int | None

    def lacks(self, need: Need) -> str:
        if need in (Need.ONE_RESPONSE, Need.DRAWS) and len(self.ensembles) > 1:
            return (
                "This needs a model of one response, and this one has several. Choose one, as in "
                f"fit.for_response({self.sample.response.name!r})."
            )
        return super().lacks(need)

    @property
    def response(self) -> Response:
        self.require(Need.ONE_RESPONSE)
        return self.sample.response

    def labels(self) -> list[object]:
        return super().labels() + levels_of(self.split_factors())

    def split_factors(self) -> list[Factor]:
        """The factors that the trees may split on."""
        return list(self.covariates.factors)

    def prob(self, frame: pd.DataFrame, params: Array) -> Array:
        _ = self.response
        x = self.covariates.build(frame)
        for factor, column in zip(self.covariates.factors, x.T, strict=True):
            unseen = np.isnan(column) & frame[factor.variables].notna().all(axis=1).to_numpy()
            if factor.levels is not None and unseen.any():
                values = frame.loc[unseen, factor.variables[0]].unique()
                warn(
                    f"{factor.name!r} has values that the forest has not seen "
                    f"({listing(values, 4)}), which count as missing. Its levels are "
                    f"{listing(factor.levels)}.",
                    DataWarning,
                    about=("unseen values", factor.code),
                )
        return self.ensembles[0].prob(x)

    def for_response(self, name: str) -> Self:
        """The fit of one response."""
        sample, j = one_response(self.sample, name)
        params = self.params[name] if len(self.ensembles) > 1 else self.params
        return replace(self, sample=sample, params=params, ensembles=[self.ensembles[j]])


def one_response(sample: Sample, name: str) -> tuple[Sample, int]:
    """The sample with this response alone, and the place that the response had."""
    names = [response.name for response in sample.responses]
    if name not in names:
        raise InputError(f"{name!r} is not a response. The responses are {listing(names)}.")
    j = names.index(name)
    sample = copy.copy(sample)
    sample.responses = [sample.responses[j]]
    if len(names) > 1 and "y" in vars(sample):  # it may have been saved without rows
        sample.y = sample.y[:, j]
    return sample, j
