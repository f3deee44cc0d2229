"""What a fitted GLM reports."""
