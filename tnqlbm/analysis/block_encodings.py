"""The paper's block-encodings as real sparse unitaries, for small grids.

The ancillas are the slow index, so the encoded operator is the top-left block times the prefactor.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from tnqlbm.analysis.costs import ceil_log2, driving_cost
from tnqlbm.checks import InputError, count, require_memory
from tnqlbm.physics.flow import Flow
from tnqlbm.physics.matrices import Matrices


@dataclass(frozen=True, eq=False)
class BlockEncoding:
    unitary: sparse.csr_array
    prefactor: float
    ancillas: int

    @property
    def size(self) -> int:
        return self.unitary.shape[0] >> self.ancillas

    def operator(self) -> sparse.csr_array:
        """The corner block, times the prefactor."""
        return self.prefactor * self.unitary[: self.size, : self.size]

    def _widened(self, ancillas: int) -> sparse.csr_array:
        return _kron(_eye(2 ** (ancillas - self.ancillas)), self.unitary)

    def __matmul__(self, other: BlockEncoding) -> BlockEncoding:
        """The product. Each factor keeps its own ancillas."""
        ancillas = self.ancillas + other.ancillas
        shape = (2**other.ancillas, 2**self.ancillas, self.size)
        swapped = np.arange(math.prod(shape)).reshape(shape).transpose(1, 0, 2).ravel()
        first = self._widened(ancillas)[swapped][:, swapped]
        return BlockEncoding(first @ other._widened(ancillas), self.prefactor * other.prefactor, ancillas)


def _eye(size: int) -> sparse.csr_array:
    return sparse.eye_array(size, format="csr")


def _kron(*factors: Any) -> sparse.csr_array:
    return reduce(lambda a, b: sparse.csr_array(sparse.kron(a, b, format="csr")), factors)


def partial_permutation(matrix: Any) -> BlockEncoding:
    """Prefactor 1 and one ancilla, for a square matrix with at most one 1 in each row and column."""
    part = sparse.csr_array(matrix, dtype=float)
    rows, columns = part.sum(axis=1), part.sum(axis=0)
    if part.shape[0] != part.shape[1] or not np.isin(part.data, (0, 1)).all() or max(rows.max(), columns.max()) > 1:
        raise InputError("the matrix is not a partial permutation")
    free = (np.flatnonzero(rows == 0), np.flatnonzero(columns == 0))
    completion = sparse.csr_array((np.ones(len(free[0])), free), shape=part.shape)
    return BlockEncoding(sparse.block_array([[part, -completion], [-completion, part]], format="csr"), 1.0, 1)


def linear_combination(terms: Sequence[BlockEncoding]) -> BlockEncoding:
    """The sum of the terms: prefactors add, and log2 of their number selects among them."""
    inner, outer = max(term.ancillas for term in terms), ceil_log2(len(terms))
    prefactor, size = sum(term.prefactor for term in terms), terms[0].size << inner
    amplitudes = np.sqrt([term.prefactor / prefactor for term in terms] + [0] * (2**outer - len(terms)))
    normal = amplitudes + np.eye(2**outer)[0]  # the reflection about it takes |0> to the amplitudes
    prepare = _kron(2 * np.outer(normal, normal) / (normal @ normal) - np.eye(2**outer), _eye(size))
    chosen = [term._widened(inner) for term in terms] + [_eye(size)] * (2**outer - len(terms))
    return BlockEncoding(prepare @ sparse.block_diag(chosen, format="csr") @ prepare, prefactor, inner + outer)


def _local(matrix: np.ndarray, before: int, after: int, prefactor: float) -> BlockEncoding:
    """I x matrix x I, by the unitary dilation of a small matrix whose norm is within ``prefactor``."""
    left, values, right = np.linalg.svd(matrix / prefactor)
    rest = np.sqrt(np.maximum(1 - values**2, 0))
    blocks = [[matrix / prefactor, left * rest @ left.T], [right.T * rest @ right, -matrix.T / prefactor]]
    placed = [[_kron(_eye(before), np.where(abs(b) < 1e-15, 0, b), _eye(after)) for b in row] for row in blocks]
    return BlockEncoding(sparse.block_array(placed, format="csr"), prefactor, 1)


def streaming_encoding(flow: Flow) -> BlockEncoding:
    """S', over the populations in the order m * nodes + node."""
    matrices = Matrices(flow)
    inner = sparse.csr_array(matrices.walls + matrices.inlet)
    if not matrices.outlet_parts:
        return BlockEncoding(inner, 1.0, 0)  # with bounce-back everywhere, nothing is lost
    encoding = partial_permutation(inner)
    for kept, local, copy in matrices.outlet_parts:
        copied = partial_permutation(copy)
        if local is not None:
            copied = _local(local, 1, flow.nodes, float(np.linalg.norm(local, 2))) @ copied
        encoding = linear_combination([partial_permutation(kept), copied]) @ encoding
    return encoding


def _by_order(blocks: Sequence[BlockEncoding | None]) -> BlockEncoding:
    """The block-diagonal operator. One more ancilla scales each block down to the largest prefactor."""
    present = [block for block in blocks if block is not None]
    ancillas, prefactor, size = (
        max(b.ancillas for b in present),
        max(b.prefactor for b in present),
        present[0].size,
    )
    parts = []
    for block in blocks:
        cos = 0.0 if block is None else block.prefactor / prefactor
        sin = math.sqrt(1 - cos**2)
        parts.append(
            _kron(
                np.array([[cos, -sin], [sin, cos]]),
                _eye(size << ancillas) if block is None else block._widened(ancillas),
            )
        )
    shape = (len(blocks), 2 ** (ancillas + 1), size)
    ancillas_first = np.arange(math.prod(shape)).reshape(shape).transpose(1, 0, 2).ravel()
    unitary = sparse.csr_array(sparse.block_diag(parts, format="csr"))[ancillas_first][:, ancillas_first]
    return BlockEncoding(unitary, prefactor, ancillas + 1)


def driving_encoding(flow: Flow, order: int = 2) -> BlockEncoding:
    """The Carleman driving matrix D, on the order register and ``order`` copies.

    Block k of a vector is stored as |k - 1> x y_k x |0> ... |0>; on such vectors the operator is D.
    """
    size, whole = flow.size, flow.size ** count("order", order)
    entries = order * whole * 2 ** driving_cost(order).ancillas * size ** (order - 1)
    require_memory(f"the unitary of D for {flow}", 16 * entries, "use a smaller grid or order")
    driving = Matrices(flow).driving
    if (norm := np.linalg.norm(driving)) > 1:
        raise InputError(f"|F0| = {norm:.4g} exceeds 1, so it has no encoding with prefactor 1: lower u0")
    column = np.outer(driving, np.eye(size)[0])

    def word(legs: int, driven: tuple[int, ...]) -> BlockEncoding:
        # Move the empty copies to the driven places, then turn each |0> there into F0.
        places = [leg for leg in range(legs) if leg not in driven] + [*driven, *range(legs, order)]
        moved = _eye(whole)[np.arange(whole).reshape((size,) * order).transpose(np.argsort(places)).ravel()]
        factors = [_local(column, size**leg, size ** (order - leg - 1), 1.0) for leg in driven]
        return reduce(BlockEncoding.__matmul__, [*factors, BlockEncoding(moved, 1.0, 0)])

    diagonals = []
    for m in range(order):
        blocks = [
            linear_combination([word(k, driven) for driven in itertools.combinations(range(k), m)]) if k > m else None
            for k in range(1, order + 1)
        ]
        shift = partial_permutation(_kron(sparse.eye_array(order, k=-m), _eye(whole)))
        diagonals.append(_by_order(blocks) @ shift)
    return linear_combination(diagonals)
