"""The text of a formula: its terms, random terms and offsets."""
