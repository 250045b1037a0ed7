"""The energy formulation: a hybrid high-order method for equations in divergence form. See `system.py`."""
