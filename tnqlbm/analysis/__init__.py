"""Results, errors and the cost of the quantum algorithm."""
