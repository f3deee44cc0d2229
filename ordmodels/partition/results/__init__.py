"""A fitted tree of categories: the value that the model makes, and what the user sees."""
