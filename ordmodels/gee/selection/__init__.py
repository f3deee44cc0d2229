"""Choosing a model: what comes before the GEE, and steps from one fit to the next."""
