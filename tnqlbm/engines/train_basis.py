"""The basis of ``mps``: a block MPS over position and velocity qubits, advanced by MPOs.

    head -- x ... x -- velocity -- y ... y -- a         the fields U_a
    head -- x ... x -- velocity -- y .. tail            y_1

The head fuses the coarse x qubits whose bonds are within the cap even when full. y_1 has no index a, so its
tail fuses the last qubits in the same way.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mpo_builders import Chain
from tnqlbm.engines.base import number, numbered
from tnqlbm.engines.encoding import initial_chain, lattice_chains
from tnqlbm.physics.flow import Flow
from tnqlbm.physics.operators import population_scale, stress_collision
from tnqlbm.tensors import trains
from tnqlbm.tensors.sketch import Compressor, Summand
from tnqlbm.tensors.terms import Applied, Operator, Plain, Squared
from tnqlbm.tensors.trains import Train
from tnqlbm.tensors.truncation import SPARE, Truncation, qr

FIRST_TIGHTER = 1e-3  # y_1 is what users read, so it is cut at this fraction of tol
_MOST_FUSED = 6  # qubits
_ONE = np.ones(1)


class TrainBasis:
    def __init__(self, flow: Flow, order: int, truncation: Truncation) -> None:
        chains = lattice_chains(flow)
        self.register, self._truncation = chains.register, truncation
        self._scale = scale = population_scale(flow)
        x_qubits, sites = self.register.velocity_site, len(self.register.sites)
        fused = min(_MOST_FUSED, (truncation.max_bond or 2**_MOST_FUSED).bit_length())
        self._head, self._tail = min(fused, x_qubits), max(1, min(fused, sites - x_qubits - 1))
        self._velocity_site = x_qubits - self._head + 1
        self._tail_sizes = [site.size for site in self.register.sites[-self._tail :]]

        self._momentum = flow.lattice.velocities.T * scale
        self._first_axis, self._second_axis, from_stress = stress_collision(flow)
        self._from_stress = from_stress / scale[:, None]
        self._collision = chains.linear * scale / scale[:, None]
        cores = list(chains.streaming.cores)
        cores[x_qubits] = cores[x_qubits] * (scale / scale[:, None])[:, :, None]
        cores = [trains.fuse_operator(cores[: self._head]), *cores[self._head :]]
        # Streaming and driving twice: over the sites of U, and over those of y_1.
        self._streaming = (
            Operator(cores),
            Operator([*cores[: -self._tail], trains.fuse_operator(cores[-self._tail :])]),
        )
        driving = self._field(chains.driving)
        self._driving = Plain(driving), Plain(self._with_tail(driving))
        self.driving_norm = float(np.linalg.norm(driving[-1]))
        initial = self._with_tail(self._field(initial_chain(flow, chains) or chains.driving.scaled(0)))
        self._first, _ = trains.rounded(initial, truncation.relative(FIRST_TIGHTER), truncation.max_bond)
        self._fields: Train = []
        if order > 1:
            self._fields, _ = trains.rounded(self._untail(self._first), truncation.relative(), truncation.max_bond)
            self._fields[-1] = self._fields[-1] / (self.first_norm() or 1.0)
        short, long = len(self._first) - 1, sites - self._head
        lengths = {"stress": short, "first": short, "pairs": long, "span": long}
        self._compress = {name: Compressor(length, truncation.max_bond) for name, length in lengths.items()}

    def _locally(self, matrix: np.ndarray, train: Train) -> Train:
        """Apply an MPO of bond 1 that acts on the velocity site alone, as the collision does."""
        return [matrix @ core if site == self._velocity_site else core for site, core in enumerate(train)]

    def _field(self, vector: Chain) -> Train:
        cores, site = [core[:, :, 0] for core in vector.cores], self.register.velocity_site
        cores[site] = cores[site] / self._scale[:, None]
        return trains.orthogonalise([trains.fuse(cores[: self._head]), *cores[self._head :]])

    def _with_tail(self, train: Train) -> Train:
        return [*train[: -self._tail], trains.fuse(train[-self._tail :])]

    def _untail(self, train: Train) -> Train:
        return [*train[:-1], *trains.split_last(train[-1], self._tail_sizes)]

    def _stresses(self, velocity: Train, pairs: np.ndarray) -> Summand:
        """The part of F2 that is quadratic: it reads the D momentum fields and writes their products."""
        return Summand(Squared(velocity, pairs, self._velocity_site, self._first_axis, self._second_axis))

    def advance(self, second: np.ndarray | None, pairs: list[np.ndarray], step: int) -> float:
        self._step, cap = step, self._truncation.max_bond
        error = self._truncation.relative(FIRST_TIGHTER) * max(self.first_norm(), self.driving_norm)
        summands = [
            Summand(Applied(self._streaming[1], self._locally(self._collision, self._first))),
            Summand(self._driving[1]),
        ]
        discarded = 0.0
        if second is not None:
            self._velocity, self._pairs = self._locally(self._momentum, self._fields), pairs
            term = self._stresses(self._with_tail(self._velocity), second[None])
            stress, discarded = self._compress["stress"]([term], _ONE, error, step)
            summands.append(Summand(Applied(self._streaming[1], self._locally(self._from_stress, stress))))
        first, missed = self._compress["first"](summands, _ONE, error, step, self._first)
        size = float(np.linalg.norm(first[-1]))
        self._first, lost = trains.truncate(first, self._truncation.relative(FIRST_TIGHTER) * size, cap, spare=SPARE)
        return (discarded + missed + lost) / size**2 if size else 0.0

    def adopt(self) -> bool:
        return False  # an MPO multiplies the bonds, so every step needs its truncation

    def span(self, weights: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
        weight, rank = weights(), self._fields[-1].shape[2]
        error = self._truncation.relative()
        summands = [
            Summand(Applied(self._streaming[0], self._locally(self._collision, self._fields))),
            Summand(Plain(self._untail(self._first)), len(weight) - 2),
            Summand(self._driving[0], len(weight) - 1),
        ]
        missed = 0.0
        if self._pairs:
            padded = [np.pad(p, [(0, 0), *[(0, rank - p.shape[1])] * 2]) for p in self._pairs]
            term = self._stresses(self._velocity, np.concatenate(padded))
            stress, missed = self._compress["pairs"]([term], weight[rank:-2], error, self._step)
            summands.append(Summand(Applied(self._streaming[0], self._locally(self._from_stress, stress)), rank))
        # The guide is the old basis, with U_a standing in for A1 U_a.
        mixing = np.eye(rank, len(weight)) * weight
        guide = [*self._fields[:-1], trains.from_right(self._fields[-1], mixing)]
        self._span, lost = self._compress["span"](summands, weight, error, self._step, guide)
        last = self._span[-1]
        q, coordinates = qr(last.reshape(-1, len(weight)))
        self._span[-1] = q.reshape(*last.shape[:2], -1)
        return coordinates, missed + lost

    def restrict(self, directions: np.ndarray, weights: np.ndarray) -> float:
        train = [*self._span[:-1], trains.from_right(self._span[-1], directions)]
        self._fields, lost = trains.truncate(
            train, self._truncation.relative(), self._truncation.max_bond, weights, SPARE
        )
        return lost

    def first_norm(self) -> float:
        return float(np.linalg.norm(self._first[-1]))

    def on_register(self, first: bool) -> Train:
        """y_1, or else U, with one core per site of the register, in the paper's basis."""
        cores = self._locally(np.diag(self._scale), self._first if first else self._fields)
        tail = trains.split(cores.pop(), self._tail_sizes) if first else []
        return [*trains.split(cores[0], [2] * self._head), *cores[1:], *tail]

    def populations(self) -> np.ndarray:
        field = self.register.decode(trains.full(self._first))
        return (field.reshape(len(field), -1) * self._scale[:, None]).ravel()

    def bonds(self) -> tuple[int, ...]:
        """At each cut of the register, the larger of the bonds of U and y_1; then the rank of U."""
        first = self._cuts(self._first, self._tail_sizes)
        if not self._fields:
            return tuple(first[:-1])
        return tuple(map(max, first, self._cuts(self._fields, self._tail_sizes[-1:])))

    def _cuts(self, train: Train, last: Sequence[int]) -> list[int]:
        """The right bond of each site, if the fused sites were split exactly."""
        head = [min(2**i, 2 ** (self._head - i) * train[0].shape[2]) for i in range(1, self._head)]
        left, _, right = train[-1].shape
        tail = [min(left * math.prod(last[:i]), math.prod(last[i:]) * right) for i in range(1, len(last))]
        return [*head, *trains.bonds(train), *tail, right]

    def stored(self) -> int:
        return sum(core.size for core in (*self._first, *self._fields))

    def state(self) -> dict[str, np.ndarray]:
        sketches = {f"sketch_{name}": each.state() for name, each in self._compress.items()}
        return {**sketches, **number("first", self._first), **number("fields", self._fields)}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self._first, self._fields = numbered(state, "first"), numbered(state, "fields")
        for name, each in self._compress.items():
            each.restore(state[f"sketch_{name}"])
