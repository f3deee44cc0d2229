"""A fitted `orm`: its predictions, and their uncertainty."""
