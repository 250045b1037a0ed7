"""The approximation: features, partition, faces and quadrature."""
