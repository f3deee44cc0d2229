"""Location-scale trees (Tutz and Berger, 2021)."""

from ordmodels.trees.locscale.model import LocationScaleTree, locscale_tree
from ordmodels.trees.locscale.results.base import LocationScaleTreeResults

__all__ = ["LocationScaleTree", "LocationScaleTreeResults", "locscale_tree"]
