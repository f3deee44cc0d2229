"""The tree for several ordinal responses as it is specified."""

from __future__ import annotations

from dataclasses import dataclass

from ordmodels.trees.multivariate.results.joint import JointSpec
from ordmodels.trees.shared.results import TreeSpec


@dataclass(eq=False, kw_only=True)
class MultivariateSpec(JointSpec, TreeSpec, tag="mvord.tree_spec"):
    """The responses and the covariates."""

    #: The number of missing values in each covariate that has any, by its column.
    gaps: dict[int, int]
    #: The number of rows that lack some responses.
    skipped: int = 0
