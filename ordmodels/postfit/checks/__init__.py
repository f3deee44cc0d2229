"""The checks that referees ask for: concordance, collinearity, fit and influence."""
