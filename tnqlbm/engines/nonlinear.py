"""The nonlinear lattice Boltzmann method, as an engine."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from tnqlbm.engines.base import StepRecord
from tnqlbm.physics.matrices import Matrices
from tnqlbm.physics.operators import Operators


class NonlinearEngine:
    def __init__(self, matrices: Matrices, linearised: bool = False) -> None:
        self._linearised = linearised  # drop F2, to measure how much it matters
        self._operators = Operators(matrices)
        self._populations = self._operators.initial

    def step(self) -> StepRecord:
        if self._linearised:
            self._populations = self._operators.linear(self._populations) + self._operators.driving
        else:
            self._populations = self._operators.lbm_step(self._populations)
        return StepRecord((), 0.0, 0.0, self._populations.size)

    def populations(self) -> np.ndarray:
        return self._populations

    def first_norm(self) -> float:
        return float(np.linalg.norm(self._populations))

    def state(self) -> dict[str, np.ndarray]:
        return {"populations": self._populations}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self._populations = np.array(state["populations"])
