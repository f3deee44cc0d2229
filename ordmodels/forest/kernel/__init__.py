"""The forest on arrays."""
