"""Trees for ordinal responses, and what their kinds share."""
