"""Measurements behind the figures in docs/ and results/. Run them as modules, through make."""
