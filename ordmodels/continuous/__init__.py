"""The cumulative model for a response with any number of distinct values: `orm`."""

from ordmodels.continuous.model import OrdinalRegression, orm
from ordmodels.continuous.results.base import OrdinalRegressionResults

__all__ = ["OrdinalRegression", "OrdinalRegressionResults", "orm"]
