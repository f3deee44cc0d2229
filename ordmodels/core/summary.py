"""The documented path of `Summary`, which is defined in `core.output.summary`."""

from ordmodels.core.output.summary import Summary

__all__ = ["Summary"]
