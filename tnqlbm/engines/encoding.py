"""A flow, handed to ``mpo_builders``. Only masks, balls and sampled fields pass through a grid-sized array."""

from __future__ import annotations

from functools import partial

import numpy as np

from mpo_builders import CarlemanChains, Chain, InletFace, LatticeChains, OutletFace, Register, axis
from mpo_builders.chains import total
from tnqlbm.checks import require_memory
from tnqlbm.physics.fields import Field, Samples
from tnqlbm.physics.flow import Flow
from tnqlbm.physics.geometry import Box, Inlet, Obstacle, Outlet
from tnqlbm.physics.lattice import SOUND_SPEED_SQUARED
from tnqlbm.physics.matrices import Matrices


def _mask(register: Register, flow: Flow, shape: Obstacle) -> Chain:
    if isinstance(shape, Box):
        return register.box(shape.start, shape.stop)
    require_memory(f"the mask of a curved obstacle on {flow}", 32 * flow.nodes, "use a box or a smaller grid")
    return register.encode(shape.nodes(flow.grid)[None])


def _field(register: Register, field: Field) -> Chain | None:
    """The field with its components on the velocity site, or None if it is absent."""
    if isinstance(field, Samples):
        return register.encode(np.moveaxis(field.values, -1, 0))
    terms = []
    for mode in field:
        waves = [axis.cosine(n, *wave) for n, wave in zip(register.grid, mode.waves(register.grid))]
        terms.append(register.at_velocity(register.separable(waves), np.array(mode.amplitude)))
    return total(terms) if terms else None


def _profile(flow: Flow, along: int, inlet: Inlet, link: np.ndarray) -> list[list[float]]:
    return [list(factor.coef) for factor in flow.inlet_profile(along, inlet, link)]


def lattice_chains(flow: Flow) -> LatticeChains:
    register, lattice = Register(flow.grid), flow.lattice
    chains = LatticeChains(
        register,
        lattice.weights,
        lattice.linear_collision(flow.collision_rate),
        lattice.quadratic_collision(flow.collision_rate),
        flow.periodic,
        solids=[_mask(register, flow, shape) for shape in (*flow.wall_layers(), *flow.obstacles)],
        moving_walls=[(_mask(register, flow, box), velocity) for box, velocity in flow.moving_walls()],
        inlets=[
            InletFace(
                a,
                side,
                inlet.velocity,
                None if inlet.profile == "uniform" else partial(_profile, flow, a, inlet),
            )
            for a, side, inlet in flow.faces_of(Inlet)
        ],
        outlets=[
            OutletFace(a, side, None if outlet.pressure is None else outlet.pressure / SOUND_SPEED_SQUARED)
            for a, side, outlet in flow.faces_of(Outlet)
        ],
        force=_field(register, flow.force),
    )
    if not any(core.any() for core in chains.fluid.cores):
        flow.solid()  # raises, naming the cause
    return chains


def initial_chain(flow: Flow, chains: LatticeChains) -> Chain | None:
    """g(0), or None for a start from rest."""
    register, lattice = chains.register, flow.lattice
    if isinstance(flow.initial_velocity, Samples) or isinstance(flow.initial_pressure, Samples):
        return register.encode(Matrices(flow).initial.reshape(-1, *flow.grid))

    def local(matrix: np.ndarray, field: Chain) -> Chain:
        return register.at_velocity(chains.fluid.diagonal(), matrix) @ field

    terms = []
    if (pressure := _field(register, flow.initial_pressure)) is not None:
        terms.append(local(lattice.linear_equilibrium[:, :1] / SOUND_SPEED_SQUARED, pressure))
    if (velocity := _field(register, flow.initial_velocity)) is not None:
        terms.append(local(lattice.linear_equilibrium[:, 1:], velocity))
        for i, unit in enumerate(np.eye(flow.dimensions)):
            component = local(np.tile(unit, (lattice.size, 1)), velocity)
            terms.append(component * local(lattice.quadratic_equilibrium[:, i], velocity))
    return total(terms) if terms else None


def carleman_chains(flow: Flow, order: int) -> CarlemanChains:
    chains = lattice_chains(flow)
    return CarlemanChains(chains, order, initial_chain(flow, chains))
