"""`mvord_tree`, the model in its nodes, and that model's distribution."""
