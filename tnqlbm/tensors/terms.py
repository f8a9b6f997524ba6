"""Trains that are never formed: an operator times a train, or a train's product with itself.

A term has one operation, ``extend``. It takes a carry (k, bond) that stands for all sites on one side,
absorbs one site, and returns (k * physical, next bond). Read backwards, it does the same from the right.
It works in the precision of the carry.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import sparse

from tnqlbm.tensors.kernels import sparse_matmul

_SPARSE = 0.06  # share of non-zeros below which skipping the zeros beats BLAS


class Term(Protocol):
    sizes: list[int]  # of the sites
    end: np.ndarray  # (vectors, last bond): which combinations of the last bond the term stands for

    def extend(self, site: int, carry: np.ndarray, backwards: bool) -> np.ndarray: ...


def _laid_out(core: np.ndarray, order: tuple[int, ...], carry: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(core.transpose(order), carry.dtype)


def _facing(core: np.ndarray, backwards: bool, carry: np.ndarray) -> np.ndarray:
    return _laid_out(core, (2, 1, 0) if backwards else (0, 1, 2), carry)


class Plain:
    def __init__(self, train: Sequence[np.ndarray]) -> None:
        self._train = train
        self.sizes = [core.shape[1] for core in train]
        self.end = np.eye(train[-1].shape[2])

    def extend(self, site: int, carry: np.ndarray, backwards: bool) -> np.ndarray:
        core = _facing(self._train[site], backwards, carry)
        return (carry @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])


class _Matrix:
    """A matrix to multiply a batch by. The cores of an automaton are mostly zeros, and then it skips them."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._dense, self._sparse = np.ascontiguousarray(matrix), None
        if np.count_nonzero(matrix) < _SPARSE * matrix.size:
            rows = sparse.csr_array(matrix)
            self._sparse = (rows.indptr.astype(np.uint64), rows.indices.astype(np.uint64), rows.data)

    def __matmul__(self, batch: np.ndarray) -> np.ndarray:
        if self._sparse is None:
            return self._dense.astype(batch.dtype, copy=False) @ batch
        starts, columns, values = self._sparse
        return sparse_matmul(starts, columns, values.astype(batch.dtype, copy=False), batch)


class Operator:
    """An MPO, with each core laid out as a matrix (out * far bond, near bond * in) for both directions."""

    def __init__(self, cores: Sequence[np.ndarray]) -> None:
        self.sizes = [core.shape[1] for core in cores]
        self.matrices = [
            [_Matrix(c.transpose(order).reshape(c.shape[1] * c.shape[order[1]], -1)) for c in cores]
            for order in ((1, 3, 0, 2), (1, 0, 3, 2))
        ]


class Applied:
    """An operator times a train. The bond is the pair (operator's bond, train's bond)."""

    def __init__(self, operator: Operator, train: Sequence[np.ndarray]) -> None:
        self._operator, self._train = operator, train
        self.sizes = operator.sizes
        self.end = np.eye(train[-1].shape[2])

    def extend(self, site: int, carry: np.ndarray, backwards: bool) -> np.ndarray:
        core, matrix = _facing(self._train[site], backwards, carry), self._operator.matrices[backwards][site]
        moved = carry.reshape(-1, len(core)) @ core.reshape(len(core), -1)  # [k, near, in, bond]
        result = matrix @ moved.reshape(len(carry), -1, core.shape[2])  # [k, out, far, bond]
        return result.reshape(len(carry) * self.sizes[site], -1)


class Squared:
    """The vectors p of sum over a, b of pairs[p, a, b] train_a * train_b, for a block train.

    The product is entrywise, except at the site ``mixed``, where output c takes the value first[c] from one
    factor and second[c] from the other. The bond is a pair of the train's bonds.
    """

    def __init__(
        self,
        train: Sequence[np.ndarray],
        pairs: np.ndarray,
        mixed: int,
        first: np.ndarray,
        second: np.ndarray,
    ) -> None:
        self._factors = [
            (core[:, first], core[:, second]) if site == mixed else (core, core) for site, core in enumerate(train)
        ]
        self.sizes = [left.shape[1] for left, _ in self._factors]
        self.end = pairs.reshape(len(pairs), -1)

    def extend(self, site: int, carry: np.ndarray, backwards: bool) -> np.ndarray:
        order = (1, 2, 0) if backwards else (1, 0, 2)
        left, right = (_laid_out(core, order, carry) for core in self._factors[site])
        size, near, far = left.shape
        half = (carry.reshape(-1, near) @ right).reshape(size, len(carry), near, far)
        return (left.transpose(0, 2, 1) @ half.transpose(1, 0, 2, 3)).reshape(-1, far * far)
