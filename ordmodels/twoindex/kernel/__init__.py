"""The two-index likelihood, its maximisation and its test, on arrays."""
