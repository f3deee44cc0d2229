"""The location-scale tree on arrays: its fits, its search and its permutation test."""
