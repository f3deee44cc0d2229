"""What a fitted mixed model reports."""
