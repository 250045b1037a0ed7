"""Linear algebra on blocks that share unknowns. It knows nothing of PDEs."""
