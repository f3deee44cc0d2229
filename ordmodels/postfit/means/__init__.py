"""Marginal means, their contrasts, tests of terms that rest on them, and superiority."""
