"""Cumulative link mixed models: `clm` with normal random effects."""

from ordmodels.mixed.model import CumulativeLinkMixed, clmm
from ordmodels.mixed.results.base import CumulativeLinkMixedResults

__all__ = ["CumulativeLinkMixed", "CumulativeLinkMixedResults", "clmm"]
