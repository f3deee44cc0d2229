"""The likelihood and its solver, on arrays, in time and memory linear in rows."""
