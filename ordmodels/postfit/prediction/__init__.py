"""Predictions with their uncertainty, quantiles, simulation and held-out scoring."""

import lazy_loader

# The documented path of `Prediction`. It is imported on first use, since its module needs others
# that need this folder.
__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__, submod_attrs={"methods": ["Prediction"]}
)
