"""The documented path of `Stability`, which is defined in `trees.shared.stability`."""

from ordmodels.trees.shared.stability import Stability

__all__ = ["Stability"]
