"""The values of expressions over columns, in formulas and in conditions."""
