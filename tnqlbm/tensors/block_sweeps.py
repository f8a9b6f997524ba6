"""Gauss-Seidel over the values of one site, with AMEn for each diagonal block.

AMEn's projections are stable for an operator whose symmetric part is positive. If only the diagonal blocks
are like that, frames that mix the blocks can make a local system nearly singular, and the residual of a very
ill-conditioned system then stalls. Solving block by block never mixes them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from tnqlbm.tensors import amen, trains
from tnqlbm.tensors.residual import residual_norm
from tnqlbm.tensors.sketch import Compressor, Summand
from tnqlbm.tensors.terms import Applied, Operator, Plain
from tnqlbm.tensors.trains import Train
from tnqlbm.tensors.truncation import Truncation

MOST_ROUNDS = 8


def _part(cores: Sequence[np.ndarray], site: int, *values: int) -> Train:
    """The block of a train or an operator at ``values`` of the site, which is left with size 1."""
    return [*cores[:site], cores[site][(slice(None), *(slice(v, v + 1) for v in values))], *cores[site + 1 :]]


def _right_hand_side(
    operator: Sequence[np.ndarray], rhs: Train, site: int, row: int, blocks: dict[int, Train], error: float
) -> Train:
    """b, less the other blocks' share of A x, within the absolute ``error``."""
    summands = [Summand(Plain(_part(rhs, site, row)))]
    for column, block in blocks.items():
        if column != row:
            summands.append(Summand(Applied(Operator(_part(operator, site, row, column)), [-block[0], *block[1:]])))
    error /= math.sqrt(len(rhs))
    return trains.truncate(Compressor(len(rhs) - 1, None)(summands, np.ones(1), error / 4, 0)[0], error, None)[0]


def improve(
    stalled: amen.Solution,
    operator: Sequence[np.ndarray],
    rhs: Train,
    site: int,
    truncation: Truncation,
    scales: Sequence[np.ndarray],
    report: Callable[[amen.Sweep], None] | None,
) -> amen.Solution:
    """Solve afresh, block by block. Each round counts as one sweep; the better solution is returned."""
    labels, size, tol = np.eye(rhs[site].shape[1]), trains.norm(rhs), truncation.relative()
    error, scales = tol * size / math.sqrt(len(labels)), [*scales[:site], np.ones(1), *scales[site + 1 :]]
    blocks: dict[int, Train] = {}
    sweeps, best, best_residual, last = list(stalled.sweeps), stalled.train, stalled.residual, math.inf
    for done in range(MOST_ROUNDS):
        for row in [*range(len(labels)), *reversed(range(len(labels) - 1))][bool(done) :]:
            given = _right_hand_side(operator, rhs, site, row, blocks, error / 4)
            wanted = Truncation(min(0.5, 0.7 * error / max(trains.norm(given), error)))
            blocks[row] = amen.solve(_part(operator, site, row, row), given, wanted, scales).train
        placed = [[*x[:site], x[site] * labels[row][:, None], *x[site + 1 :]] for row, x in blocks.items()]
        train = trains.add(placed)
        if truncation.max_bond is not None and max(trains.bonds(train)) > truncation.max_bond:
            break
        sweeps.append(amen.Sweep(residual_norm(operator, train, rhs) / size, tuple(trains.bonds(train))))
        if report is not None:
            report(sweeps[-1])
        if (residual := sweeps[-1].residual) < best_residual:
            best, best_residual = train, residual
        if residual <= tol or not residual < last / 2:
            break
        last = residual
    return amen.conclusion(best, best_residual, tol, sweeps, amen.STALLED)
