"""Models for ordinal and categorical responses."""

__version__ = "0.1.0"
