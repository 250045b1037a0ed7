"""Sweeps and their executors."""
