"""What a fitted tree for several responses holds and reports."""
