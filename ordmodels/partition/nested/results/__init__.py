"""What a fitted choice model holds and reports."""
