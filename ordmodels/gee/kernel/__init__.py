"""The estimating equations and their solution, on arrays."""
