"""From a formula and data to a model: `clm`, `catglm` and `stereotype`."""
