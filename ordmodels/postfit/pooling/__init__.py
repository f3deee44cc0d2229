"""Fits to several imputed data sets, combined by Rubin's rules."""
