"""From random terms and data to grouping factors, and the limits on their size."""
