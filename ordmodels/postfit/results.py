"""The results base with everything that can be asked after a fit mixed in."""

from __future__ import annotations

from ordmodels.core.results import Results
from ordmodels.postfit.quantiles import QuantileMixin


class FittedResults(Results, QuantileMixin):
    """What the results of every model do."""
