"""The documented path of `MarginalEffects`, which is defined in `postfit.effects.margins`."""

from ordmodels.postfit.effects.margins import MarginalEffects

__all__ = ["MarginalEffects"]
