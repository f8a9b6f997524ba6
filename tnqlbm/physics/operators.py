"""The matrix-free operators of one step, g' = A0 + A1 g + A2 (g x g), and the nonlinear LBM."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from tnqlbm.physics import kernels
from tnqlbm.physics.flow import Flow
from tnqlbm.physics.matrices import Matrices

_NO_VELOCITY = np.empty((0, 0, 0))


class LatticeMap:
    """``streaming @ (keep + spread @ gather)``, with the bracket acting on the velocities of each node.

    In the bulk, streaming rolls each velocity's array by one of ``offsets``. That is fused with the
    collision; the few rows where ``streaming`` differs are mended afterwards. Inputs that are not
    ``live`` are promised to be zero, which spares most of the rows at walls.
    """

    def __init__(
        self,
        streaming: sparse.csr_array,
        offsets: np.ndarray,
        collision: tuple[float, np.ndarray, np.ndarray] | None = None,
        live: np.ndarray | None = None,
    ) -> None:
        self._velocities, self.size = len(offsets), streaming.shape[0]
        nodes = self.size // self._velocities
        self._offsets = offsets % nodes
        self._keep, spread, gather = collision or (
            1.0,
            np.zeros((len(offsets), 0)),
            np.zeros((0, len(offsets))),
        )
        self._gather = np.ascontiguousarray(gather)
        self._spread = np.ascontiguousarray(np.pad(spread, ((0, 0), (0, 4 - spread.shape[1]))))
        rolled = (np.arange(nodes) + offsets[:, None]) % nodes + nodes * np.arange(len(offsets))[:, None]
        entries = (streaming.data, rolled.ravel()[streaming.indices], streaming.indptr)
        after_roll = sparse.csr_array(entries, shape=streaming.shape)
        arriving = np.ones(self.size)
        if live is not None:
            arriving[rolled.ravel()] = live
        rows = np.flatnonzero(abs(after_roll - sparse.eye_array(self.size)) @ arriving)
        # Dead inputs are dropped: kept as well as rolled on, their round-off would double at every step.
        mend = sparse.csr_array(after_roll[rows] @ sparse.diags_array(arriving))
        mend.eliminate_zeros()
        # Unsigned indices spare the compiled loop its test for negative ones.
        self._mend = (*(part.astype(np.uint64) for part in (rows, mend.indptr, mend.indices)), mend.data)

    def __call__(
        self,
        source: np.ndarray,
        target: np.ndarray | None = None,
        trailing: int = 1,
        velocity: np.ndarray = _NO_VELOCITY,
    ) -> np.ndarray:
        """Apply the map to the axis of ``source`` that has ``trailing`` entries after it."""
        if target is None:
            target = np.empty(source.shape)
        shape = (-1, self._velocities, self.size // self._velocities * trailing)
        offsets = self._offsets if trailing == 1 else self._offsets * trailing
        kernels.collide_and_shift(
            source.reshape(shape),
            target.reshape(shape),
            self._keep,
            self._gather,
            self._spread,
            offsets,
            velocity,
        )
        kernels.mend_rows(target.reshape(-1, self.size, trailing), *self._mend)
        return target


def stress_collision(flow: Flow) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """F2 through its low rank: the axes i <= j of each product u_i u_j, and its (Q, products) output."""
    first, second = np.triu_indices(flow.dimensions)
    output = flow.lattice.quadratic_equilibrium[:, first, second] * np.where(first == second, 1, 2)
    return first, second, flow.collision_rate * output


def population_scale(flow: Flow) -> np.ndarray:
    """sqrt(w_m). With populations in this unit I + F1 is a symmetric contraction, which suits truncation."""
    return np.sqrt(flow.lattice.weights)


class Operators:
    """A0, A1 and A2 on flat arrays of populations, each in units of ``scale`` (Q,).

    Solid nodes hold zero throughout a run. Ask for ``any_vector`` to act on arrays where they may not.
    """

    def __init__(self, matrices: Matrices, scale: np.ndarray | None = None, any_vector: bool = False) -> None:
        flow, lattice, rate = matrices.flow, matrices.flow.lattice, matrices.flow.collision_rate
        self.flow = flow
        scale = np.ones(lattice.size) if scale is None else scale
        self.scale = np.repeat(scale, flow.nodes)
        self._streaming = streaming = matrices.streaming.copy()
        streaming.data *= self.scale[streaming.indices] / np.repeat(self.scale, np.diff(streaming.indptr))
        self._offsets = lattice.velocities @ [math.prod(flow.grid[a + 1 :]) for a in range(flow.dimensions)]
        self._collision = (
            1 - rate,
            rate * lattice.linear_equilibrium / scale[:, None],
            lattice.moments * scale,
        )
        live = None if any_vector else np.tile(matrices.fluid, lattice.size)
        self.linear = LatticeMap(streaming, self._offsets, self._collision, live)
        self.stream = LatticeMap(streaming, self._offsets, None, live)
        self.driving = matrices.driving / self.scale
        self.initial = matrices.initial / self.scale
        self.first_axis, self.second_axis, output = stress_collision(flow)
        self.stress_output = output / scale[:, None]

    def transposes(self) -> tuple[LatticeMap, LatticeMap]:
        """The transposes of S' and of I + F1."""
        keep, spread, gather = self._collision
        identity = sparse.eye_array(self.flow.size, format="csr")
        return (
            LatticeMap(sparse.csr_array(self._streaming.T), -self._offsets),
            LatticeMap(identity, 0 * self._offsets, (keep, gather.T, spread.T)),
        )

    def advance(
        self, fields: np.ndarray, target: np.ndarray | None = None, velocity: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """A1 on each row of ``fields``, and the velocity (rows, D, nodes) that each row had."""
        if velocity is None:
            velocity = np.empty((fields.size // self.linear.size, self.flow.dimensions, self.flow.nodes))
        return self.linear(fields, target, velocity=velocity), velocity

    def quadratic(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """A2 on a symmetric sum of products, given the velocities (terms, D, nodes) of its two factors."""
        stress = kernels.summed_products(left, right, self.first_axis, self.second_axis)
        return self.stream((self.stress_output @ stress).ravel())

    def lbm_step(self, populations: np.ndarray) -> np.ndarray:
        """One step of the nonlinear lattice Boltzmann method."""
        new, velocity = self.advance(populations)
        new += self.quadratic(velocity, velocity)
        new += self.driving
        return new
