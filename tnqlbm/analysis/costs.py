"""Prefactors and ancilla counts of the block-encodings, by formula, at any size.

All follow from three rules of the paper. A product multiplies prefactors and adds ancillas. A sum of K terms
adds prefactors, and needs log2 K ancillas besides the most that any term does. A block-diagonal operator takes
the largest prefactor, and one ancilla more than any block. Logarithms are rounded up.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tnqlbm.physics.flow import Flow
from tnqlbm.physics.geometry import Outlet


class Cost(NamedTuple):
    prefactor: float
    ancillas: int


_FREE, _PARTIAL_PERMUTATION = Cost(1.0, 0), Cost(1.0, 1)


def ceil_log2(value: int) -> int:
    return (value - 1).bit_length()


def _product(factors: Sequence[Cost]) -> Cost:
    return Cost(math.prod(f.prefactor for f in factors), sum(f.ancillas for f in factors))


def _sum(terms: Sequence[Cost]) -> Cost:
    return Cost(sum(t.prefactor for t in terms), ceil_log2(len(terms)) + max(t.ancillas for t in terms))


def _banded(diagonals: Sequence[Sequence[Cost]]) -> Cost:
    """A block matrix as a sum of diagonals, each a block-diagonal operator times a shift of the order."""
    blocks = [Cost(max(b.prefactor for b in d), 1 + max(b.ancillas for b in d)) for d in diagonals]
    return _sum([_product([block, _PARTIAL_PERMUTATION]) for block in blocks])


def _words(legs: int, special: int, letter: Cost, other: Cost) -> Cost:
    return _sum([_product([letter] * special + [other] * (legs - special))] * math.comb(legs, special))


def streaming_cost(flow: Flow) -> Cost:
    """S' on one copy."""
    massless = Cost(float(np.linalg.norm(np.eye(flow.lattice.size) - flow.lattice.weights[:, None], 2)), 1)
    rules = [
        _sum(
            [
                _PARTIAL_PERMUTATION,
                _product([_PARTIAL_PERMUTATION, _FREE if face.pressure is None else massless]),
            ]
        )
        for _, _, face in flow.faces_of(Outlet)
    ]
    return _product([_PARTIAL_PERMUTATION, *rules]) if rules else _FREE


def driving_cost(order: int) -> Cost:
    """D, given |F0| <= 1."""
    return _banded([[_words(k, m, Cost(1.0, 1), _FREE) for k in range(m + 1, order + 1)] for m in range(order)])


def collision_cost(flow: Flow, order: int) -> Cost:
    """C. Derived here: the paper takes it from a companion paper.

    I + F1 and F2 are small matrices at one node, each encoded at its norm with one ancilla. F2 needs a
    second, which flags that its two copies are at the same node.
    """
    lattice, rate = flow.lattice, flow.collision_rate
    linear = Cost(float(np.linalg.norm(lattice.linear_collision(rate), 2)), 1)
    quadratic = Cost(float(np.linalg.norm(lattice.quadratic_collision(rate).reshape(lattice.size, -1), 2)), 2)
    return _banded(
        [[_words(k, m, quadratic, linear) for k in range(max(m, 1), order - m + 1)] for m in range(order // 2 + 1)]
    )


def encoding_costs(flow: Flow, order: int = 2) -> dict[str, Cost]:
    """(prefactor, ancillas) of C, S', D, and the history matrices A (periodic), A' (bounded) and A'' (driven)."""
    collision, streaming, driving = collision_cost(flow, order), streaming_cost(flow), driving_cost(order)

    def history(*factors: Cost) -> Cost:
        return _sum([_FREE, _product([_PARTIAL_PERMUTATION, collision, *factors])])  # I - time shift x step

    bounded = [streaming] * order
    return {
        "C": collision,
        "S'": streaming,
        "D": driving,
        "A": history(),
        "A'": history(*bounded),
        "A''": history(*bounded, driving),
    }
