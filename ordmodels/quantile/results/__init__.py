"""What the fits hold, and what they show."""
