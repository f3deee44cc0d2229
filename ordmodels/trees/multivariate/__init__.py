"""The tree for several ordinal responses (Zhang and Ye, 2008), and the model in its nodes."""

from ordmodels.trees.multivariate.model.distribution import MultivariateOrdinalDistribution
from ordmodels.trees.multivariate.model.node import (
    MultivariateOrdinalNode,
    MultivariateOrdinalNodeResults,
    mvord_node,
)
from ordmodels.trees.multivariate.model.tree import MultivariateOrdinalTree, mvord_tree
from ordmodels.trees.multivariate.results.base import MultivariateOrdinalTreeResults

__all__ = [
    "MultivariateOrdinalDistribution",
    "MultivariateOrdinalNode",
    "MultivariateOrdinalNodeResults",
    "MultivariateOrdinalTree",
    "MultivariateOrdinalTreeResults",
    "mvord_node",
    "mvord_tree",
]
