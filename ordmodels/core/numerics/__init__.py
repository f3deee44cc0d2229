"""Numerical tools that know no model: solvers, compiling and parallel work."""
