"""The rows that a model is fitted on, with their responses and weights."""
