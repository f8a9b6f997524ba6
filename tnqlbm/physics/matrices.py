"""Streaming and driving as sparse matrices and vectors. Population m at node n has index m * nodes + n."""

from __future__ import annotations

from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from tnqlbm.checks import require_memory
from tnqlbm.physics.fields import sample
from tnqlbm.physics.flow import Flow
from tnqlbm.physics.geometry import Inlet, Outlet, layer
from tnqlbm.physics.lattice import SOUND_SPEED_SQUARED


class Matrices:
    """The operators of one flow. Full streaming is ``outlet @ (walls + inlet)``."""

    def __init__(self, flow: Flow) -> None:
        require_memory(f"the streaming matrix of {flow}", 16 * flow.size, "use solve_history or a smaller grid")
        self.flow = flow
        self.fluid = ~flow.solid().ravel()
        velocities = flow.lattice.velocities
        self._index = np.arange(flow.size).reshape(-1, flow.nodes)  # (Q, nodes), like the next three
        self._upstream = np.zeros_like(self._index)  # the node at x - e_m
        self._outside = np.zeros(self._index.shape, bool)  # x - e_m is beyond a face
        for axis, position in enumerate(np.indices(flow.grid).reshape(flow.dimensions, -1)):
            source = position - velocities[:, [axis]]
            self._upstream = self._upstream * flow.grid[axis] + source % flow.grid[axis]
            if not flow.periodic[axis]:
                self._outside |= (source < 0) | (source >= flow.grid[axis])
        self._from_solid = self.fluid & ~self._outside & ~self.fluid[self._upstream]

    def _copy(self, where: np.ndarray, source: np.ndarray) -> sparse.csr_array:
        """The matrix that sets the populations ``where`` to those at the indices ``source``."""
        where = np.broadcast_to(where, self._index.shape)
        entries = (np.ones(where.sum()), (self._index[where], source[where]))
        return sparse.csr_array(entries, shape=(self.flow.size,) * 2)

    def _on_face(self, axis: int, side: int) -> np.ndarray:
        return self.fluid & layer(self.flow.grid, axis, side).nodes(self.flow.grid).ravel()

    def _entering(self, axis: int, side: int) -> np.ndarray:
        return self._on_face(axis, side) & (self.flow.lattice.velocities[:, [axis]] == 1 - 2 * side)

    @cached_property
    def walls(self) -> sparse.csr_array:
        """Streaming with half-way bounce-back. Solid nodes keep theirs; links through a face are dropped."""
        streamed = self._index[:, [0]] + self._upstream
        source = np.where(self._from_solid, self._index[self.flow.lattice.opposite], streamed)
        return self._copy(~(self.fluid & self._outside), np.where(self.fluid, source, self._index))

    @cached_property
    def inlet(self) -> sparse.csr_array:
        """Bounce-back of the populations that would leave through an inlet."""
        where = np.zeros_like(self._outside)
        for axis, side, _ in self.flow.faces_of(Inlet):
            where |= self._entering(axis, side)
        return self._copy(where, self._index[self.flow.lattice.opposite])

    @cached_property
    def outlet_parts(self) -> list[tuple[sparse.csr_array, np.ndarray | None, sparse.csr_array]]:
        """Per outlet: the populations that it keeps, what it does to those it copies, and the copy."""
        flow, parts = self.flow, []
        massless = np.eye(flow.lattice.size) - flow.lattice.weights[:, None]  # g_m - w_m P
        for axis, side, outlet in flow.faces_of(Outlet):
            interior = self._index + (1 - 2 * side) * int(np.prod(flow.grid[axis + 1 :]))
            where, local = (
                (self._entering(axis, side), None) if outlet.pressure is None else (self._on_face(axis, side), massless)
            )
            parts.append((self._copy(~where, self._index), local, self._copy(where, interior)))
        return parts

    @cached_property
    def outlet_rules(self) -> list[sparse.csr_array]:
        """One matrix per outlet, in the order in which they act after streaming."""
        nodes = sparse.eye_array(self.flow.nodes)
        return [
            kept + (copy if local is None else sparse.kron(local, nodes, format="csr") @ copy)
            for kept, local, copy in self.outlet_parts
        ]

    @cached_property
    def outlet(self) -> sparse.csr_array:
        identity = sparse.eye_array(self.flow.size, format="csr")
        return reduce(lambda done, rule: rule @ done, self.outlet_rules, identity)

    @cached_property
    def streaming(self) -> sparse.csr_array:
        """S'."""
        return sparse.csr_array(self.outlet @ (self.walls + self.inlet))

    def _boundary_push(self) -> np.ndarray:
        """(Q, nodes): what moving walls and inlets add to the populations that bounce off them."""
        flow, lattice = self.flow, self.flow.lattice
        push = np.zeros(self._index.shape)
        per_velocity = 2 * lattice.linear_equilibrium[:, 1:]
        for box, velocity in reversed(flow.moving_walls()):
            hit = self._from_solid & box.nodes(flow.grid).ravel()[self._upstream]
            push = np.where(hit, (per_velocity @ velocity)[:, None], push)
        for axis, side, inlet in reversed(list(flow.faces_of(Inlet))):
            for m, entering in enumerate(self._entering(axis, side)):
                factors = flow.inlet_profile(axis, inlet, lattice.velocities[m])
                profile = reduce(np.multiply.outer, [f(np.arange(n)) for f, n in zip(factors, flow.grid)])
                push[m, entering] = per_velocity[m] @ inlet.velocity * profile.ravel()[entering]
        return push

    @cached_property
    def driving(self) -> np.ndarray:
        """F0: moving walls, inlets, outlet pressures and the body force."""
        flow, lattice = self.flow, self.flow.lattice
        driving = self._boundary_push().ravel()
        for rule, (axis, side, outlet) in zip(self.outlet_rules, flow.faces_of(Outlet)):
            level = (outlet.pressure or 0.0) / SOUND_SPEED_SQUARED
            driving = rule @ driving + np.outer(level * lattice.weights, self._on_face(axis, side)).ravel()
        force = sample(flow.force, flow.grid, flow.dimensions) * self.fluid
        return driving + (lattice.linear_equilibrium[:, 1:] @ force).ravel()

    @cached_property
    def initial(self) -> np.ndarray:
        """g(0): the equilibrium of the initial fields on fluid nodes."""
        flow = self.flow
        level = sample(flow.initial_pressure, flow.grid, 1) / SOUND_SPEED_SQUARED
        moments = np.vstack([level, sample(flow.initial_velocity, flow.grid, flow.dimensions)])
        return flow.lattice.equilibrium(moments * self.fluid).ravel()

    @cached_property
    def momentum_exchange(self) -> sparse.csr_array:
        """(D, d): the force on the obstacles during a step, from the streamed populations S' g^C.

        A population that has bounced is still its post-collision value, and it gave the obstacle twice
        its momentum.
        """
        flow = self.flow
        wall = np.zeros(flow.grid, bool)
        for box in flow.wall_layers():
            wall |= box.nodes(flow.grid)
        bounced = self._from_solid & ~wall.ravel()[self._upstream]
        rows = [sparse.csr_array((-2.0 * e[:, None] * bounced).reshape(1, -1)) for e in flow.lattice.velocities.T]
        return sparse.vstack(rows, format="csr")
