"""The whole history from one solve of A Y = b."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mpo_builders import Site
from tnqlbm.engines.encoding import carleman_chains
from tnqlbm.physics.flow import Flow
from tnqlbm.physics.operators import population_scale
from tnqlbm.tensors import amen
from tnqlbm.tensors.truncation import Truncation


def solve_system(
    flow: Flow, order: int, steps: int, truncation: Truncation, report: Callable[[amen.Sweep], None] | None
) -> tuple[amen.Solution, tuple[Site, ...]]:
    chains = carleman_chains(flow, order)
    sites = chains.history_sites(steps)
    rhs = [core[:, :, 0] for core in chains.right_hand_side(steps).cores]
    scales = [population_scale(flow) if site.register == "velocity" else np.ones(site.size) for site in sites]
    return amen.solve(chains.history_matrix(steps).cores, rhs, truncation, scales, report), sites
