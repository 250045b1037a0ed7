"""Least squares for the stages of one step in time."""
