"""The penalised path on arrays."""
