"""A forest that predicts ordinal responses."""

from ordmodels.forest.model import OrdinalForest, ordforest
from ordmodels.forest.results.base import OrdinalForestResults

__all__ = ["OrdinalForest", "OrdinalForestResults", "ordforest"]
