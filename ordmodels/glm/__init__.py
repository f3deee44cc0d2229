"""Categorical GLMs: one (ratio, link, design) likelihood, and the models built on it."""
