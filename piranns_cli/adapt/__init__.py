"""Solve, estimate, mark, refine, stop."""
