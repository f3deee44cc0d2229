"""Averages of predictions and their changes, with delta-method errors."""
