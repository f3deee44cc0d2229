"""Quantile regression for an ordinal response, and the dimension reduction that starts it."""

from ordmodels.quantile.model.cancor import Cancor, cancor
from ordmodels.quantile.model.torque import Torque, torque
from ordmodels.quantile.results.cancor import CancorResults
from ordmodels.quantile.results.torque import TorqueResults

__all__ = ["Cancor", "CancorResults", "Torque", "TorqueResults", "cancor", "torque"]
