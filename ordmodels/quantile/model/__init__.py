"""The functions and Model classes: they read the options and the data, and fit."""
