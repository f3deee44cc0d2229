"""Covariances, and the Wald tests and intervals that rest on them."""
