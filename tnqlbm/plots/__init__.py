"""Figures. Each function returns a Matplotlib ``Figure`` and leaves pyplot's state alone."""

from tnqlbm.plots.curves import entanglement, tradeoff
from tnqlbm.plots.maps import fields, geometry

__all__ = ["entanglement", "fields", "geometry", "tradeoff"]
