"""What went wrong in a fit, and tests of its terms and assumptions."""
