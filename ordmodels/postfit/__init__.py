"""What people ask after a fit, written once for all models."""

from ordmodels.postfit.results import FittedResults

__all__ = ["FittedResults"]
