"""The two-index model of Hong and Zhou (2013), with both indices estimated together."""

from ordmodels.twoindex.model import TwoIndex, two_index
from ordmodels.twoindex.results.base import TwoIndexResults

__all__ = ["TwoIndex", "TwoIndexResults", "two_index"]
