"""The corrections that a GLM's fit may make: for bias, and for leverage."""
