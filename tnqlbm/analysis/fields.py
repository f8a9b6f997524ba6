"""From populations to fields, and the paper's error between two fields."""

from __future__ import annotations

import math

import numpy as np

from tnqlbm.physics.flow import Flow
from tnqlbm.physics.lattice import SOUND_SPEED_SQUARED


def relative_error(velocity: np.ndarray, reference: np.ndarray) -> float:
    """|u - reference| / |reference|, and zero where both fields are at rest."""
    difference = velocity - reference
    distance, size = float(np.vdot(difference, difference)), float(np.vdot(reference, reference))
    if size == 0:
        return math.inf if distance else 0.0
    return math.sqrt(distance / size)


class FieldReader:
    """Reads flat populations in lattice units, with zero on solid nodes."""

    def __init__(self, flow: Flow) -> None:
        self._grid, self._moments, self._fluid = flow.grid, flow.lattice.moments, ~flow.solid().ravel()

    def flat_velocity(self, populations: np.ndarray) -> np.ndarray:
        """(D, nodes)."""
        velocity = self._moments[1:] @ populations.reshape(-1, len(self._fluid))
        velocity *= self._fluid
        return velocity

    def velocity(self, populations: np.ndarray) -> np.ndarray:
        """(*grid, D)."""
        return np.ascontiguousarray(self.flat_velocity(populations).T).reshape(*self._grid, -1)

    def pressure(self, populations: np.ndarray) -> np.ndarray:
        total = populations.reshape(-1, len(self._fluid)).sum(axis=0)
        return (SOUND_SPEED_SQUARED * total * self._fluid).reshape(self._grid)
