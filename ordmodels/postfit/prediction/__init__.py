"""Predictions with their uncertainty, quantiles, simulation and held-out scoring."""
