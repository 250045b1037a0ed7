"""Formulations: from a problem and a space to blocks, a residual, a mass and indicators. See `formulation.py`."""
