"""What a fitted two-index model holds and reports."""
