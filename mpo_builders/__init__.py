"""Qubit registers, and the lattice Boltzmann and Carleman operators as MPOs. Arrays in, quimb objects out.

Describe a problem as ``LatticeChains`` and lift it with ``CarlemanChains``. Their operators are exact
chains of plain arrays, which ``to_mpo`` and ``to_mps`` turn into quimb objects over ``qubit_sites``.
"""

from mpo_builders.carleman import CarlemanChains, time_shift
from mpo_builders.chains import Chain
from mpo_builders.export import qubit_sites, to_mpo, to_mps
from mpo_builders.lattice import InletFace, LatticeChains, OutletFace
from mpo_builders.register import Register, Site

__all__ = [
    "CarlemanChains",
    "Chain",
    "InletFace",
    "LatticeChains",
    "OutletFace",
    "Register",
    "Site",
    "qubit_sites",
    "time_shift",
    "to_mpo",
    "to_mps",
]
