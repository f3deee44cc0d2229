"""What a fitted forest holds and reports."""
