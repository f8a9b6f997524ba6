"""The linear system for one core of a train, with the rest of the train as its frame."""

from __future__ import annotations

import numpy as np
import scipy.linalg
from opt_einsum import contract
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, gmres

from tnqlbm.tensors.terms import Operator

DIRECT_LIMIT = 4000  # unknowns up to which an LU factorisation is considered


class LocalSystem:
    """Unknowns and right-hand side are matrices (left bond * site, right bond)."""

    def __init__(
        self,
        left: np.ndarray,
        operator: Operator,
        core: np.ndarray,
        site: int,
        right: np.ndarray,
        rhs: np.ndarray,
    ) -> None:
        self._left, self._core, self._right, self._rhs = left, core, right, rhs
        self._matrix = operator.matrices[0][site]

    def apply(self, unknown: np.ndarray) -> np.ndarray:
        rows, columns = len(self._left), len(self._right)
        moved = self._left.reshape(-1, rows) @ unknown.reshape(rows, -1)  # [row, near bond, in, column]
        return (self._matrix @ moved.reshape(rows, -1, columns)).reshape(len(self._rhs), -1) @ self._right.T

    def residual(self, unknown: np.ndarray) -> float:
        return float(np.linalg.norm(self._rhs - self.apply(unknown)))

    def _direct(self, residual: np.ndarray) -> np.ndarray:
        rows, columns = len(self._left), len(self._right)
        left, right = self._left.reshape(rows, -1, rows), self._right.reshape(columns, -1, columns)
        matrix = contract("avx,vijw,bwy->aibxjy", left, self._core, right).reshape(residual.size, -1)
        factors, pivots, singular = lapack.dgetrf(matrix.T, overwrite_a=True)
        if singular:
            return np.zeros_like(residual)
        return lapack.dgetrs(factors, pivots, residual.ravel(), trans=1)[0].reshape(residual.shape)

    def _iterative(self, residual: np.ndarray, error: float, iterations: int) -> np.ndarray:
        def multiply(vector: np.ndarray) -> np.ndarray:
            return self.apply(vector.reshape(residual.shape)).ravel()

        system = LinearOperator((residual.size,) * 2, multiply, dtype=float)
        # The next core changes the system again, so a hundredfold gain is all that pays.
        step, _ = gmres(system, residual.ravel(), rtol=0.01, atol=error, restart=iterations, maxiter=1)
        return step.reshape(residual.shape)

    def solve(self, start: np.ndarray, error: float) -> np.ndarray:
        """Improve ``start`` until its residual is below ``error``, or as far as is affordable."""
        residual = self._rhs - self.apply(start)
        if np.linalg.norm(residual) <= error:
            return start
        if start.size > DIRECT_LIMIT:
            return start + self._iterative(residual, error, 60)
        if start.size > 1000:
            trial = start + self._iterative(residual, error, 30)
            if self.residual(trial) <= error:
                return trial
        return start + self._direct(residual)

    def split(self, solution: np.ndarray, error: float) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal columns and their coefficients, as few as keep the residual within ``error``."""
        basis, values, rows = scipy.linalg.svd(solution, full_matrices=False, lapack_driver="gesvd")
        rest = values[:, None] * rows
        low, high = 0, len(values)  # too few, and enough
        while high - low > 1 + high // 32:
            rank = (low + high) // 2
            if np.linalg.norm(self.apply(basis[:, rank:] @ rest[rank:])) <= error:
                high = rank
            else:
                low = rank
        return basis[:, :high], rest[:high]
