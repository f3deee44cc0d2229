"""Fits against each other, and against the model with no covariates."""
