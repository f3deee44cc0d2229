"""What every kind of tree shares: candidate splits, nodes, wording and stability."""
