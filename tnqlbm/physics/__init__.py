"""Lattices, flows and the lattice Boltzmann operators. Knows nothing of tensor networks."""
