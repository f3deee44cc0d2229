"""The tree for several ordinal responses (Zhang and Ye, 2008), and the model in its nodes."""

from ordmodels.trees.multivariate.distribution import MultivariateOrdinalDistribution
from ordmodels.trees.multivariate.model import MultivariateOrdinalTree, mvord_tree
from ordmodels.trees.multivariate.node import (
    MultivariateOrdinalNode,
    MultivariateOrdinalNodeResults,
    mvord_node,
)
from ordmodels.trees.multivariate.results import MultivariateOrdinalTreeResults

__all__ = [
    "MultivariateOrdinalDistribution",
    "MultivariateOrdinalNode",
    "MultivariateOrdinalNodeResults",
    "MultivariateOrdinalTree",
    "MultivariateOrdinalTreeResults",
    "mvord_node",
    "mvord_tree",
]
