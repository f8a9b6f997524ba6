"""Tensor kernels on plain arrays. Knows nothing of fluids."""
