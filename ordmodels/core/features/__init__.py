"""What each model can do, and which keywords it takes."""
