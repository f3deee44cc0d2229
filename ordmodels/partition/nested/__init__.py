"""The nested logit model, on long choice data."""
