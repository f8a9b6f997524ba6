"""The whole history from one solve of A Y = b."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mpo_builders import Site
from tnqlbm.engines.encoding import carleman_chains
from tnqlbm.physics.flow import Flow
from tnqlbm.physics.operators import population_scale
from tnqlbm.tensors import amen, block_sweeps
from tnqlbm.tensors.truncation import Truncation


def solve_system(
    flow: Flow, order: int, steps: int, truncation: Truncation, report: Callable[[amen.Sweep], None] | None
) -> tuple[amen.Solution, tuple[Site, ...]]:
    chains = carleman_chains(flow, order)
    sites = chains.history_sites(steps)
    rhs = [core[:, :, 0] for core in chains.right_hand_side(steps).cores]
    scales = [population_scale(flow) if site.register == "velocity" else np.ones(site.size) for site in sites]
    matrix = chains.history_matrix(steps).cores
    solution = amen.solve(matrix, rhs, truncation, scales, report)
    if order > 1 and solution.stalled:
        # F2 couples the blocks far more strongly than a long history is damped.
        site = sites.index(Site("order", order))
        solution = block_sweeps.improve(solution, matrix, rhs, site, truncation, scales, report)
    return solution, sites
