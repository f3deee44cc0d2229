"""The documented path of `Comparison`, which is defined in `postfit.comparing.comparison`."""

from ordmodels.postfit.comparing.comparison import Comparison

__all__ = ["Comparison"]
