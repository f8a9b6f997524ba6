"""The basis of ``tucker``: each field is a full row of an array, and the operators are matrix-free."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy.linalg import lapack

from tnqlbm.checks import require_memory
from tnqlbm.physics.flow import Flow
from tnqlbm.physics.kernels import pair_products
from tnqlbm.physics.matrices import Matrices
from tnqlbm.physics.operators import Operators, population_scale
from tnqlbm.tensors.kernels import gram
from tnqlbm.tensors.truncation import GRAM_FLOOR, Truncation, qr

_PRODUCT_BLOCK = 2**17  # numbers in one block of nodes of the quadratic term, to stay in cache


class FusedBasis:
    def __init__(self, flow: Flow, order: int, truncation: Truncation) -> None:
        self._operators = Operators(Matrices(flow), population_scale(flow))
        self._tol, self._cap = truncation.relative(), truncation.max_bond
        self.driving_norm = float(np.linalg.norm(self._operators.driving))
        self._first = self._operators.initial
        self.fields = self._first[None] / (self.first_norm() or 1.0) if order > 1 else np.empty((0, flow.size))
        self._rank = 1  # at the last truncation; until the next, each step appends two fields
        self._weakest = 0.0  # importance of the last field kept then
        # Two stores take turns to hold the candidates, because fresh pages cost more than a step.
        self._stores = [np.empty((0, flow.size)), np.empty((0, flow.size))]
        self._velocities = np.empty((2, 0, flow.dimensions, flow.nodes))

    def _spare(self, rows: int) -> np.ndarray:
        self._stores.reverse()
        if len(self._stores[0]) < rows:
            room, size = rows + rows // 4 + 8, self._first.size
            require_memory(f"a basis of {rows} fields", 2 * room * size, "raise tol, set max_bond or use 'mps'")
            self._stores[0] = np.empty((room, size))
        return self._stores[0][:rows]

    def advance(self, second: np.ndarray | None, pairs: list[np.ndarray], step: int) -> float:
        operators = self._operators
        self._first = operators.linear(self._first)
        self._first += operators.driving
        if second is None:
            return 0.0
        done = len(self.fields)
        self._candidates = self._spare(done + sum(map(len, pairs)) + 2)
        if self._velocities.shape[1] < done:
            self._velocities = np.empty((2, len(self._stores[0]), *self._velocities.shape[2:]))
        velocity, partner = self._velocities[:, :done]
        operators.advance(self.fields, self._candidates[:done], velocity)
        np.matmul(second, velocity.reshape(done, -1), out=partner.reshape(done, -1))
        self._first += operators.quadratic(velocity, partner)
        for directions in pairs:
            collided = operators.stress_output @ self._stresses(velocity, directions)
            operators.stream(collided, self._candidates[done : done + len(directions)])
            done += len(directions)
        self._candidates[-2] = self._first
        self._candidates[-1] = operators.driving
        return 0.0

    def _stresses(self, velocity: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """stress[p, c, n] = pairs[p, a, b] velocity[a, i_c, n] velocity[b, j_c, n]."""
        (count, rank, _), nodes = pairs.shape, velocity.shape[2]
        a, b = np.triu_indices(rank)
        packed = pairs[:, a, b] * np.where(a == b, 0.5, 1.0)
        axes = list(zip(self._operators.first_axis, self._operators.second_axis))
        stress = np.empty((count, len(axes), nodes))
        width = max(64, _PRODUCT_BLOCK // len(a))
        for c, (i, j) in enumerate(axes):
            for low in range(0, nodes, width):
                high = min(low + width, nodes)
                stress[:, c, low:high] = packed @ pair_products(velocity, rank, i, j, low, high)
        return stress

    def adopt(self) -> bool:
        # A truncation costs about as much as stepping every field three times.
        if len(self._candidates) >= self._rank + 4 + 2 * math.sqrt(self._rank):
            return False
        self.fields = self._candidates
        return True

    def span(self, weights: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
        capped = self._rank == self._cap and self._weakest > 30 * GRAM_FLOOR
        if self._tol < 3 * GRAM_FLOOR and not capped:
            q, coordinates = qr(self._candidates.T)
            self._spanning, self._mixing = q.T, np.eye(len(coordinates))
            return coordinates, 0.0
        # The span is (mixing @ candidates), and is never formed: ``restrict`` needs only a few rows of it.
        overlaps = gram(self._candidates)
        norms = np.sqrt(overlaps.diagonal())
        norms[norms == 0] = 1.0
        values, vectors, _ = lapack.dsyevd(overlaps / norms / norms[:, None])
        if not np.isfinite(values).all():
            raise FloatingPointError("a field overflowed")
        keep = max(1, int((values > 1e-15 * values[-1]).sum()))
        roots, vectors = np.sqrt(np.maximum(values[-keep:], 1e-300))[:, None], vectors[:, -keep:].T
        self._spanning, self._mixing = self._candidates, vectors / roots / norms
        return roots * vectors * norms, 0.0

    def restrict(self, directions: np.ndarray, weights: np.ndarray) -> float:
        self._rank, self._weakest = len(weights), float(weights.min())
        self.fields = np.matmul(directions.T @ self._mixing, self._spanning, out=self._spare(self._rank))
        return 0.0

    def first_norm(self) -> float:
        return math.sqrt(self._first @ self._first)

    def populations(self) -> np.ndarray:
        return self._first * self._operators.scale

    def bonds(self) -> tuple[int, ...]:
        return (self._rank,)

    def stored(self) -> int:
        return self._first.size + self.fields.size

    def state(self) -> dict[str, np.ndarray]:
        return {
            "first": self._first,
            "fields": self.fields,
            "truncated": np.array([self._rank, self._weakest]),
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self._first, self.fields = np.array(state["first"]), np.array(state["fields"])
        self._rank, self._weakest = int(state["truncated"][0]), float(state["truncated"][1])
