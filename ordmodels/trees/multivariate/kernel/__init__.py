"""The multivariate tree on arrays: the node model, the search, growth and pruning."""
