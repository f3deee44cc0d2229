"""The elastic net as it was read, and as it is fitted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.features.declarations import DECLARATIONS
from ordmodels.core.features.needs import Need
from ordmodels.elasticnet.kernel.path import End
from ordmodels.formula import Design, NullSpace
from ordmodels.glm.kernel.problem import Structure
from ordmodels.glm.results.effects import LinearEffects, LinearForm
from ordmodels.glm.results.fitted import checked_probabilities
from ordmodels.postfit.effects.linpred import Latent
from ordmodels.stored import Stored

NetDesign: TypeAlias = Literal["proportional", "semiparallel"]
NO_ERRORS = DECLARATIONS["ordnet"].lacks[Need.ERRORS]


@dataclass(eq=False, repr=False)
class NetSpec(Stored, tag="elasticnet.spec", rows="x"):
    """What a model and its fits share."""

    design: Design
    x: Array
    #: The parameters are the cutpoints, each column's shared slope, and then any departures,
    #: column by column.
    structure: Structure
    names: list[str]
    design_name: NetDesign

    @property
    def semiparallel(self) -> bool:
        """Whether there are departures, which takes more than one cutpoint."""
        return len(self.structure.row_column) > len(self.design.names)

    def in_use(self, params: Array) -> np.ndarray:
        """For each row of `params` and each term, whether any of the term's slopes is not zero."""
        cuts = self.structure.n_cuts
        width = len(self.design.names)
        used = params[:, cuts : cuts + width] != 0
        if self.semiparallel:
            used |= params[:, cuts + width :].reshape(len(params), width, -1).any(axis=2)
        return np.logical_or.reduceat(used, [at[0] for at in self.design.terms.values()], axis=1)


@dataclass(eq=False, repr=False, kw_only=True)
class NetFit(LinearEffects, tag="elasticnet.fit"):
    """The estimates at one penalty, and the path that they lie on."""

    title = "Ordinal Elastic Net"
    declared_as = "ordnet"

    spec: NetSpec
    penalty: float
    #: Both have a row for each penalty.
    path: pd.DataFrame
    path_params: Array
    #: Each term's size, as the penalty measures it: penalties by terms.
    path_sizes: Array
    end: End
    #: In how many fitted rows two cutpoints had to be kept apart.
    n_guarded: int
    #: How many folds were scored; zero without cross-validation.
    n_folds: int
    n_groups: int | None

    def designs(self) -> dict[str, Design]:
        return {"{}": self.spec.design}

    def lacks(self, need: Need) -> str:
        if need is Need.PATH and (self.path.index > 0).sum() < 2:
            return 'The path has only one positive penalty. Fit with penalty="cv".'
        return super().lacks(need)

    @property
    def n_free(self) -> int:
        cuts = self.spec.structure.n_cuts
        return cuts + int(np.count_nonzero(self.params.to_numpy()[cuts:]))

    @property
    def selected(self) -> list[str]:
        """The terms that have a slope other than zero."""
        used = self.spec.in_use(self.params.to_numpy()[None])[0]
        return [term for term, kept in zip(self.spec.design.terms, used, strict=True) if kept]

    @property
    def null_spaces(self) -> list[NullSpace]:
        """Which of some collinear columns was dropped matters only if another has a slope."""
        selected = set(self.selected)
        return [null for null in super().null_spaces if selected & set(null.designs[0].terms)]

    def kind(self) -> list[tuple[str, str]]:
        structure = self.spec.structure
        design = self.spec.design_name
        return [("Ratio", structure.ratio), ("Link", structure.link.name), ("Design", design)]

    def terms(self) -> dict[str, list[int]]:
        structure = self.spec.structure
        return {
            term: (structure.n_cuts + np.flatnonzero(np.isin(structure.row_column, at))).tolist()
            for term, at in self.spec.design.terms.items()
        }

    def linear_form(self) -> LinearForm:
        structure = self.spec.structure
        design = self.spec.design
        table = partial(structure.coefficients, n_columns=len(design.names))
        return LinearForm(structure, [design], table)

    def prob(self, frame: pd.DataFrame, params: Array) -> Array:
        eta = self.spec.structure.eta(params, self.spec.design.build(frame))
        return checked_probabilities(self.spec.structure, eta, np.array_equal(params, self.params))

    def slopes(self) -> pd.DataFrame:
        """Each column's whole slope at each cutpoint."""
        structure = self.spec.structure
        names = self.spec.design.names
        table = 0.0 - structure.coefficients(self.params.to_numpy(), len(names))[1:]
        return pd.DataFrame(table, names, self.params.index[: structure.n_cuts])

    def linpred(self, frame: pd.DataFrame) -> pd.Series | pd.DataFrame:
        slopes = self.slopes()
        location = pd.DataFrame(
            self.spec.design.build(frame) @ slopes.to_numpy(), None, slopes.columns
        )
        proportional = self.spec.design_name == "proportional"
        return location.iloc[:, 0].rename("linpred") if proportional else location

    def latent(self, frame: pd.DataFrame) -> Latent:
        """x'b less each cutpoint, as in `clm`."""
        structure = self.spec.structure
        design = self.spec.design
        x = design.build(frame)
        uneven = set(design.variables if self.spec.semiparallel else ())
        ordered = structure.ratio != "reference"
        return Latent(
            lambda params: -structure.eta(params, x),
            self.params.index[: structure.n_cuts],
            uneven if ordered else None,
            meaning=self.slope_meaning(),
        )

    def slope_meaning(self) -> str:
        if self.spec.structure.ratio == "reference":
            return "the reference level more likely"
        return self.response.scale.more_likely()
