"""Random features, the modes that a solve works with, and rules of quadrature on the reference element."""
