"""The choice likelihoods and their maximisation, on arrays."""
