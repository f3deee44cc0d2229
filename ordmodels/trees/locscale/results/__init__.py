"""What a fitted location-scale tree holds and reports."""
