"""Tables and plots for a paper: odds ratios, effects and Likert items."""
