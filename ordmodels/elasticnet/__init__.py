"""The elastic net for every ratio."""

from ordmodels.elasticnet.model import OrdinalNet, ordnet
from ordmodels.elasticnet.results.base import OrdinalNetResults

__all__ = ["OrdinalNet", "OrdinalNetResults", "ordnet"]
