"""Quantile regression for an ordinal response, and the dimension reduction that starts it."""
