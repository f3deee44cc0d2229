"""Columns of any library and dtype, read as numbers, booleans and labels."""
