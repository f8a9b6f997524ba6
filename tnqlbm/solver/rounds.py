"""Solve A Y = b for a factored history. It never steps through time. One round:

1. measures the residual of the whole system;
2. widens the fields U by a Krylov space of A1 on that residual's own fields;
3. solves each block in turn for all times at once, projected on U and with the other blocks as they are;
4. cuts U, the frames and the time profiles back to what the blocks use.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mpo_builders import Register, axis
from tnqlbm.checks import TooLargeError, require_memory
from tnqlbm.engines.step import Step
from tnqlbm.solver.factored import Block, Factored, Sweep
from tnqlbm.solver.spaces import Fields, Space, solving_space, space_for
from tnqlbm.solver.system import ADVICE, Reading, Rows, System, right_hand_norm
from tnqlbm.tensors.recurrence import on_fields, powers, reachable, solve_recurrence
from tnqlbm.tensors.truncation import ROUND_OFF, Truncation, dominant

MOST_ROUNDS = 80
# The next five trade the number of rounds against the cost of each; benchmark_solve.py measures the outcome.
_GAIN = 20.0  # the fall of the residual that a round's cuts leave room for
_MARGIN = 0.35  # the share of that residual which one cut may drop
_SEEDS = 5  # fields of the residual from which a Krylov space starts
_KRYLOV = 500  # fields in that space, unless the history is too short to need them
_PROBES = 16  # random time profiles with which the residual is estimated between rounds
_EXACT = 1e-6  # the share of a residual that may be left out of its final measurement
_NOISIEST = 1e-5  # a Krylov field is kept at least this well, however much of it may be round-off
_PATIENCE = 5  # rounds without progress before giving up
_ROUND_OFF = 5e-14  # relative to |Y|: what double precision leaves of a residual


class Solution(NamedTuple):
    history: Factored
    residual: float
    converged: bool
    message: str
    sweeps: tuple[Sweep, ...]


def in_space(space: Space, parts: Sequence[Factored]) -> tuple[Fields, list[Block]]:
    """The blocks of some histories in a row, over one orthonormal basis that also holds A0 and the start."""
    fields = [space.from_train(part.fields) for part in parts]
    lengths = np.sqrt(space.overlaps(space.sources, space.sources).diagonal())
    basis = space.extended(
        None, [*fields, space.combined(space.sources, np.diag(1 / np.maximum(lengths, 1e-300)))], 0.0
    )
    blocks = []
    for part, own in zip(parts, fields):
        for block in part.blocks:
            frame, triangle = np.linalg.qr(space.overlaps(basis, own) @ block.frame)
            blocks.append(Block(block.clock, on_fields(triangle, block.core), frame))
    return basis, blocks


def residual_of(step: Step, parts: Sequence[Factored], steps: int) -> float:
    """|A Y - b| / |b| for a history whose blocks are those of ``parts`` in a row."""
    space = space_for(step)
    basis, blocks = in_space(space, parts)
    size = right_hand_norm(space, len(blocks), steps)
    return System(space, basis, blocks, steps, 1e-13 * size).residual()[0] / size if size else 0.0


def zero_block(legs: int, steps: int, rank: int) -> Block:
    return Block([np.eye(2)[:1, :, None]] * axis.qubits(steps + 1), np.zeros((1,) * (legs + 1)), np.eye(rank, 1))


def _factor(gram: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(gram)
    return vectors * np.sqrt(np.maximum(values, 0))


def _krylov(space: Space, basis: Fields, seeds: Fields, room: int, noise: float) -> Fields:
    """Block Arnoldi from ``seeds`` of unit norm and relative ``noise``, until about ``room`` fields have been added."""
    first = space.count(basis)
    for _ in range(space.depth):
        known, basis = space.count(basis), space.extended(basis, [seeds], min(noise, _NOISIEST))
        if (count := space.count(basis)) == known or count - first >= room:
            break
        added = space.combined(basis, np.eye(count)[:, known:])
        noise /= min(1.0, float(np.linalg.norm(space.overlaps(added, seeds), 2)))  # normalising has magnified it
        seeds = space.linear(added)
    return basis


def _widened(
    frame: np.ndarray, wanted: np.ndarray, leaps: list[np.ndarray], error: float, cap: int | None
) -> np.ndarray:
    """A block's frame, with the fields that A1 makes over time of what it lacks of ``wanted``."""
    rest = np.linalg.qr(frame, mode="complete")[0][:, frame.shape[1] :]
    if not rest.size:
        return frame
    lacking = rest @ (rest.T @ wanted)
    error = max(error, float(np.linalg.norm(lacking)) / _GAIN)
    return np.hstack([frame, rest @ dominant(rest.T @ reachable(leaps, lacking, error / 10), error, cap, 0)[0]])


class _Solver:
    def __init__(self, step: Step, order: int, steps: int, cap: int | None, start: Sequence[Factored]) -> None:
        self.space, self._steps, self._cap = solving_space(step, steps, cap), steps, cap
        self.size = right_hand_norm(self.space, order, steps)
        self.basis, blocks = in_space(self.space, start)
        rank = self.space.count(self.basis)
        self.blocks = blocks[:order] + [zero_block(legs, steps, rank) for legs in range(len(blocks) + 1, order + 1)]

    def history(self) -> Factored:
        return Factored(self.space.to_train(self.basis), list(self.blocks))

    def norm(self) -> float:
        return math.sqrt(sum(np.vdot(block.core, block.core) for block in self.blocks))

    def _inside(self, error: float) -> float:
        """The error allowed inside trains. What such a cut leaves is rough, and a long history magnifies it."""
        if self.space.gradual:
            return error
        return max(error / max(1.0, self.norm() / self.size), _ROUND_OFF / 2 * self.norm())

    def system(self, error: float) -> System:
        return System(self.space, self.basis, self.blocks, self._steps, self._inside(error * self.size))

    def _enriched(self, system: System, wanted: np.ndarray, error: float) -> Fields:
        """The basis, then what it lacks of the fields ``wanted`` (in the span), then what A1 makes of the strongest."""
        space, rank = self.space, system.rank
        room = min(_KRYLOV, _SEEDS * self._steps, 4 * (self._cap or _KRYLOV))
        if closed := space.closure(
            system.terms if self.norm() else [self.basis], error / 10 if self.norm() else 0.0, room
        ):
            return space.extended(self.basis, [closed], 10 * ROUND_OFF)
        if not self.norm():  # the residual is b, whose fields are the basis
            return _krylov(space, self.basis, space.linear(self.basis), room // 4, ROUND_OFF)
        outside = wanted * (np.arange(len(wanted)) >= rank)[:, None]
        if (size := float(np.linalg.norm(outside))) <= error / 4:
            return self.basis
        kept, noise = dominant(outside, max(error / 4, size / _GAIN), self._cap)[0], _ROUND_OFF * self.norm() / size
        wide = _krylov(space, self.basis, space.combined(system.span, kept[:, :_SEEDS]), room, noise)
        return space.extended(wide, [space.combined(system.span, kept)], max(noise, self._inside(error) / size / 10))

    def improve(self, system: System, grams: list[np.ndarray], error: float) -> None:
        space, rank, steps = self.space, system.rank, self._steps
        wanted = [_factor(gram) for gram in grams]
        wide = self._enriched(system, np.hstack(wanted), error)
        linear, from_span = space.overlaps(wide, space.linear(wide)), space.overlaps(wide, system.span)
        leaps, driving = powers(linear, axis.qubits(steps + 1)), space.overlaps(wide, space.sources)[:, 0]
        solved: list[Block] = []
        for legs, (block, own) in enumerate(zip(self.blocks, wanted), 1):
            frame = np.eye(len(linear))
            if solved:  # driving brings the fields of the block below
                own = np.hstack([from_span @ own, legs * np.linalg.norm(driving) * solved[-1].leg(error)])
                frame = _widened(frame[:, :rank] @ block.frame, own, leaps, error, self._cap)
            newer = [Reading(below, frame.T @ linear @ below.frame) for below in solved]
            rows = Rows(*system.readings(wide, linear[:, :rank], frame.T), steps, newer)
            width = frame.shape[1]
            require_memory(f"block {legs} on {width} fields", 8 * len(rows.profiles) * width**legs, ADVICE)
            sources, matrix = rows.block(legs, rows.profiles, own=False), frame.T @ linear @ frame
            solved.append(Block(*solve_recurrence(matrix, rows.clock, sources, steps, error / 2, self._cap), frame))
        self._cut(wide, solved, error)

    def _cut(self, wide: Fields, blocks: list[Block], error: float) -> None:
        self.blocks = blocks
        inside = self._inside(error / 2)
        legs = [block.leg(error / 4) for block in blocks]
        kept = dominant(np.hstack(legs), error, self._cap)[0]
        weights = np.linalg.norm(kept.T @ np.hstack(legs), axis=1)
        self.basis, moved = self.space.rounded(self.space.combined(wide, kept), weights, inside, self._cap)
        moved, self.blocks = moved @ kept.T, []
        for block, leg in zip(blocks, legs):
            frame = dominant(moved @ leg, error / 2)[0]
            self.blocks.append(Block(block.clock, on_fields(frame.T @ moved @ block.frame, block.core), frame))


def solve_system(
    step: Step,
    order: int,
    steps: int,
    truncation: Truncation,
    start: Sequence[Factored] = (),
    earlier: Sequence[Sweep] = (),
    report: Callable[[Factored, Sequence[Sweep], str], None] | None = None,
) -> Solution:
    """Solve until |A Y - b| <= tol |b| in the paper's basis. Returns the best history found.

    After each round, ``report`` gets the best history, the ``earlier`` sweeps with ours, and a remark.
    """
    solver, tol = _Solver(step, order, steps, truncation.max_bond, start), truncation.relative()
    if not solver.size:
        nothing = [np.zeros((1, site.size, 1)) for site in Register(step.flow.grid).sites]
        return Solution(
            Factored(nothing, [zero_block(k + 1, steps, 1) for k in range(order)]), 0.0, True, "b is zero", ()
        )
    sweeps, margin, stalled, rounds = list(earlier), _MARGIN, 0, 0
    best, best_state, cause = math.inf, (solver.basis, solver.blocks), "it ran out of sweeps"
    residual, floor = earlier[-1].residual if earlier else tol if start else 1.0, 0.0

    def goal() -> float:
        return max(tol, floor, min(residual, 1.0) / _GAIN * solver.space.gradual)

    try:
        while rounds <= MOST_ROUNDS:
            system = solver.system(goal() / 10)
            residual, grams = system.residual(_PROBES)
            residual, floor = residual / solver.size, _ROUND_OFF * solver.norm() / solver.size
            if residual <= tol:
                residual = solver.system(_EXACT * tol).residual()[0] / solver.size
            # The error can be a little above the residual, so while rounds gain much, a bare pass gets one more.
            barely = rounds > 1 and max(tol / 2, floor) < residual < best / 8
            stalled = 0 if residual < 0.9 * best or rounds < 2 else stalled + 1
            margin /= 1 + (residual > 0.7 * best and rounds > 1 and margin > _MARGIN / 8)
            if residual < best or (rounds == 1 and not start):  # zero is no answer, however small its residual
                best, best_state = residual, (solver.basis, solver.blocks)
            if rounds:
                sweeps.append(Sweep(residual, tuple(solver.history().bonds())))
                if report is not None:
                    remark = f"round-off allows no less than about {floor:.0e}" if floor > tol else ""
                    report(Factored(solver.space.to_train(best_state[0]), best_state[1]), sweeps, remark)
            if residual <= tol and not barely:
                return Solution(solver.history(), residual, True, _verdict(residual, tol, sweeps, ""), tuple(sweeps))
            if residual < floor or stalled >= _PATIENCE:
                cause = _stall(floor, best, sweeps[-1].bonds if sweeps else (), truncation.max_bond)
                break
            solver.improve(system, grams, margin * goal() * solver.size)
            rounds += 1
    except TooLargeError as error:
        if not rounds:
            raise
        cause = str(error)
    except (FloatingPointError, np.linalg.LinAlgError):
        cause = "the history overflowed, so the recurrence probably diverges"
    solver.basis, solver.blocks = best_state
    with suppress(TooLargeError):  # then the estimate stands
        best = solver.system(_EXACT * min(best, 1.0)).residual()[0] / solver.size
    return Solution(solver.history(), best, best <= tol, _verdict(best, tol, sweeps, cause), tuple(sweeps))


def _stall(floor: float, best: float, bonds: Sequence[int], cap: int | None) -> str:
    if best < 10 * floor:
        return f"Y is so much larger than b that round-off allows no residual below about {floor:.0e}"
    return f"the bonds hit the cap of {cap}" if cap in bonds else "the residual stopped falling"


def _verdict(residual: float, tol: float, sweeps: Sequence[Sweep], cause: str) -> str:
    if residual <= tol:
        return f"converged in {len(sweeps)} sweeps to a residual of {residual:.2e}"
    best = f"the best residual in {len(sweeps)} sweeps was {residual:.2e}"
    return f"did not converge: {cause}; {best}, against tol {tol:.2g}"
