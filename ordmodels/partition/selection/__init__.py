"""Choosing a tree, the models of its nodes, or groups of levels, from the data."""
