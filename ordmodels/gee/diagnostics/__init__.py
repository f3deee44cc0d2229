"""Smoothed indicators and residuals against a covariate, and their plots."""
