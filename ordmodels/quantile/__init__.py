"""Quantile regression for an ordinal response, and the dimension reduction that starts it."""

from ordmodels.quantile.model import Torque, torque
from ordmodels.quantile.reduction import Cancor, CancorResults, cancor
from ordmodels.quantile.results import TorqueResults

__all__ = ["Cancor", "CancorResults", "Torque", "TorqueResults", "cancor", "torque"]
