"""Block-encodings as real sparse unitaries, and the rules that combine them.

The ancillas are the slow index, so the encoded operator is the top-left block times the prefactor.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tnqlbm.checks import InputError
from tnqlbm.quantum.costs import ceil_log2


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

    def widened(self, ancillas: int) -> sparse.csr_array:
        return kron(eye(2 ** (ancillas - self.ancillas)), self.unitary)

    def __matmul__(self, other: BlockEncoding) -> BlockEncoding:
        """The product. Each factor keeps its own ancillas."""
        ancillas = self.ancillas + other.ancillas
        shape = (2**other.ancillas, 2**self.ancillas, self.size)
        swapped = np.arange(math.prod(shape)).reshape(shape).transpose(1, 0, 2).ravel()
        first = self.widened(ancillas)[swapped][:, swapped]
        return BlockEncoding(first @ other.widened(ancillas), self.prefactor * other.prefactor, ancillas)


def eye(size: int) -> sparse.csr_array:
    return sparse.eye_array(size, format="csr")


def kron(*factors: Any) -> sparse.csr_array:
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
    prepare = kron(2 * np.outer(normal, normal) / (normal @ normal) - np.eye(2**outer), eye(size))
    chosen = [term.widened(inner) for term in terms] + [eye(size)] * (2**outer - len(terms))
    return BlockEncoding(prepare @ sparse.block_diag(chosen, format="csr") @ prepare, prefactor, inner + outer)


def _complement(gram: sparse.csr_array) -> sparse.csr_array:
    """The square root of I - gram, for a matrix that falls apart into small blocks."""
    labels = connected_components(gram != 0, directed=False)[1]
    order, parts = np.argsort(labels, kind="stable"), []
    for own in np.split(order, np.cumsum(np.bincount(labels))[:-1]):
        values, vectors = np.linalg.eigh(gram[own][:, own].toarray())
        if values[-1] > 1 + 1e-12:
            raise InputError(f"a matrix of norm {math.sqrt(values[-1]):.4g} times its prefactor has no encoding")
        roots = np.sqrt(np.where(values > 1 - 1e-13, 0, 1 - values))
        parts.append(sparse.coo_array(vectors * roots @ vectors.T))
    back = np.argsort(order)
    return sparse.csr_array(sparse.block_diag(parts, format="csr"))[back][:, back]


def dilation(matrix: Any, prefactor: float, before: int = 1, after: int = 1) -> BlockEncoding:
    """I x matrix x I with one ancilla, for a matrix of norm up to ``prefactor`` that mixes few entries at a time."""
    part = sparse.csr_array(matrix / prefactor)
    blocks = [[part, _complement(part @ part.T)], [_complement(part.T @ part), -part.T]]
    placed = [[kron(eye(before), block, eye(after)) for block in row] for row in blocks]
    return BlockEncoding(sparse.block_array(placed, format="csr"), prefactor, 1)


def by_order(blocks: Sequence[BlockEncoding | None]) -> BlockEncoding:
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
            kron(
                np.array([[cos, -sin], [sin, cos]]),
                eye(size << ancillas) if block is None else block.widened(ancillas),
            )
        )
    shape = (len(blocks), 2 ** (ancillas + 1), size)
    ancillas_first = np.arange(math.prod(shape)).reshape(shape).transpose(1, 0, 2).ravel()
    unitary = sparse.csr_array(sparse.block_diag(parts, format="csr"))[ancillas_first][:, ancillas_first]
    return BlockEncoding(unitary, prefactor, ancillas + 1)
