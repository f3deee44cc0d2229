"""From a formula's terms to the columns of a design matrix."""
