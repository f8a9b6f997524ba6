"""The basis of ``mps``: MPS over position and velocity qubits, advanced by MPOs.

    x ... x -- velocity -- y ... y                 y_1, which is also the basis's first field
    x ... x -- velocity -- y ... y -- a            the other fields U_a

Most of each block is a power of y_1. Held in one train with the faint fields, that part and they would compete
for the cap, and each cut would mix what it drops of them into it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Mapping

import numpy as np
from scipy.linalg import lapack

from tnqlbm.engines.base import number, numbered
from tnqlbm.engines.step import Step
from tnqlbm.engines.train_operators import ONE
from tnqlbm.system.threads import matmul
from tnqlbm.tensors import trains
from tnqlbm.tensors.rounding import digit_bonds, nearly_full
from tnqlbm.tensors.sketch import Compressor, Summand, written_out
from tnqlbm.tensors.terms import Plain
from tnqlbm.tensors.trains import Train
from tnqlbm.tensors.truncation import GRAM_FLOOR, ROUND_OFF, Truncation, qr

FIRST_TIGHTER = 1e-3  # y_1 is what users read, so it is cut at this fraction of tol
# A sketch may miss this many times what the cuts after it drop: its estimate errs on the high side by about as much.
_SKETCH_SLACK = 2.0
_LEAST_FIRST = 0.02  # y_1's least weight in the span: about that of the quadratic term in one step
_RECHECK = 16  # steps after which a bond that was left whole is tried again
MEMORY = 0.7  # share of the noise that is carried from one step to the next, so that the rank does not flutter


class TrainBasis:
    pinned, constant = True, 1.0

    def __init__(self, step: Step, order: int, truncation: Truncation) -> None:
        self._tol, self._cap, self._lifted = truncation.relative(), truncation.max_bond, order > 1
        self._first_tol = truncation.relative(FIRST_TIGHTER)
        self._operators = operators = step.on_trains(self._first_tol)
        names = ("first", "square", "wind", "pairs", "span")
        self._compress = {name: Compressor(len(operators.sizes) - 1, self._cap) for name in names}
        self._start(operators.initial)

    def _start(self, first: Train) -> None:
        self.noise, self._importance, self._step = 0.0, np.ones(2), 0
        self._set_first(first, ())
        self._fields: Train = []
        if self._lifted:
            self._fields = [np.zeros((1, digit, 1)) for digit in self._operators.digits]

    @property
    def driving_norm(self) -> float:
        return float(np.linalg.norm(self._operators.driving[-1]))

    @property
    def rank(self) -> int:
        return 1 + self._fields[-1].shape[2] if self._lifted else 0

    def _whole(self, train: Train) -> Container[int]:
        return nearly_full(train, self._operators.digits, self._cap) if self._step % _RECHECK else ()

    def _set_first(self, train: Train, whole: Container[int]) -> float:
        """Cut a left-orthonormal train and make it y_1. Returns the squared norm cut."""
        size = math.sqrt(np.vdot(train[-1], train[-1]))
        self._first, losses = self._operators.cut(train, self._first_tol * size, self._cap, whole)
        self._size, self._first_loss = math.sqrt(max(size**2 - sum(losses), 0.0)), math.sqrt(max(losses, default=0.0))
        self._work = trains.regroup(self._first, self._operators.sizes)
        return sum(losses)

    def advance(self, second: np.ndarray | None, pairs: list[np.ndarray], step: int) -> float:
        operators, compress, size = self._operators, self._compress, self._size
        self._step, self._pairs, self._old_size = step, pairs, size
        error, discarded = max(self._first_tol * max(size, self.driving_norm), self._first_loss), 0.0
        terms = [operators.collided(self._work), Plain(operators.driving)]
        if second is not None or operators.wind:
            blocks = [trains.combined(self._work, ONE[None] / (size or 1.0))]
            if second is not None:
                blocks.append(trains.regroup(self._fields, operators.sizes))
            allowed = self._first_tol if operators.wind else max(self._tol, self.noise) / 2
            self._others = blocks[-1]
            self._products = operators.products(blocks, self._importance[: max(self.rank, 1)], allowed)
        if second is not None:
            self._square, discarded = self._products.quadratic(second[None], ONE, error, compress["square"], step)
            self._square = written_out(self._square)  # it serves twice
            terms.append(self._square)
        if operators.wind:
            blown, missed = self._products.quadratic(
                size * self._products.with_wind([0]), ONE, error, compress["wind"], step
            )
            terms, discarded = [*terms, blown], discarded + missed
        first, missed = compress["first"]([Summand(term) for term in terms], ONE, error, step, self._work)
        discarded += missed + self._set_first(first, self._whole(self._first))
        return discarded / self._size**2 if self._size else 0.0

    def adopt(self) -> bool:
        return False  # an MPO multiplies the bonds, so every step needs its truncation

    def span(self, weights: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
        """The trains are those of the candidates, with A2 y_2 in the place of A1 y_1 = y_1' - A0 - A2 y_2."""
        operators, rank, old, new = self._operators, self.rank, self._old_size, self._size
        weight, error = weights(), max(self._tol, _SKETCH_SLACK * self.noise)
        share = weight[0] * old / max(old, new) ** 2 if old else 0.0
        weight[0], weight[-1] = share, max(share, weight[-1])
        # y_1' is no part of U. It is here to be taken out of the others, so it matters as much as they do.
        others = (float(np.linalg.norm(weight[1:rank])), share * self.driving_norm, _LEAST_FIRST, 30 * error)
        weight[-2] = max(others) / (new or 1.0)
        summands = [
            Summand(self._square),
            Summand(operators.collided(self._others), 1),
            Summand(Plain(self._work), len(weight) - 2),
            Summand(Plain(operators.driving), len(weight) - 1),
        ]
        blown = [self._products.with_wind(range(1, rank))] if operators.wind else []
        missed, first = 0.0, 1 if blown else rank
        if pairs := [*blown, *map(self._products.padded, self._pairs)]:
            term, missed = self._products.quadratic(
                np.concatenate(pairs), weight[first:-2], error, self._compress["pairs"], self._step
            )
            summands.append(Summand(term, first))
        # The guide is the old basis, with U_a standing in for A1 U_a.
        guide = trains.combined(self._others, np.eye(rank - 1, len(weight), 1) * weight)
        self._span, lost = self._compress["span"](summands, weight, error, self._step, guide)
        coordinates = self._orthonormalise(error >= 30 * GRAM_FLOOR)
        coordinates[0, -2] = new
        coordinates[:, 0] = (coordinates[:, -2] - coordinates[:, -1] - coordinates[:, 0]) / old if old else 0.0
        return coordinates, missed + lost

    def _orthonormalise(self, coarse: bool) -> np.ndarray:
        """Set the mixing that makes the span's vectors orthonormal, with y_1' first. Returns their coordinates."""
        last = self._span[-1]
        vectors, order = last.reshape(-1, last.shape[2]), np.arange(-2, last.shape[2] - 2) % last.shape[2]
        if coarse:  # the tiny ridge lets Cholesky pass vectors that depend on one another, or are zero
            overlaps = matmul(vectors.T, vectors)[order[:, None], order]
            ridge = np.diag(1e-13 * overlaps.diagonal() + 1e-200)
            upper, failed = lapack.dpotrf(overlaps + ridge)
            if not failed:
                self._mixing = lapack.dtrtri(upper)[0][np.argsort(order)]
                return upper[:, np.argsort(order)]
        q, upper = qr(vectors[:, order])
        self._span[-1], self._mixing = (
            q.reshape(*last.shape[:2], -1),
            np.eye(len(upper)) * (-1 if upper[0, 0] < 0 else 1),
        )
        return self._mixing @ upper[:, np.argsort(order)]

    def restrict(self, directions: np.ndarray, weights: np.ndarray) -> float:
        self._importance, weights = weights, np.maximum(weights[1:], 1e-3 * self._tol)
        train = trains.combined(self._span, self._mixing @ (directions[:, 1:] * weights))
        self._fields, losses = self._operators.cut(train, self._tol, self._cap, self._whole(self._fields))
        self._fields[-1] = self._fields[-1] / weights
        self.noise = MEMORY * self.noise + (1 - MEMORY) * math.sqrt(sum(losses))
        return sum(losses)

    def _with_background(self) -> Train:
        background = self._operators.background
        return self._work if background is None else trains.add([background, self._work])

    def restart(self) -> float:
        operators = self._operators
        lost = self._set_first(trains.orthogonalise(self._with_background()), ())
        share = lost / self._size**2 if self._size else 0.0
        self._operators = operators.about(self._work, max(self._first_tol / 100, ROUND_OFF))
        self._start(operators.zero)
        return share

    def first_norm(self) -> float:
        return self._size

    def on_register(self) -> tuple[Train, Train]:
        """y_1, and U with y_1 / |y_1| left out, with one core per site of the register and in the paper's basis."""
        convert = self._operators.in_paper_basis
        return convert(self._first), convert(self._fields) if self._lifted else []

    def populations(self) -> np.ndarray:
        field = self._operators.register.decode(trains.full(self._with_background()))
        return (field.reshape(len(field), -1) * self._operators.scale[:, None]).ravel()

    def bonds(self) -> tuple[int, ...]:
        """At each cut of the register, the larger of the bonds of U and y_1; then the rank of U."""
        first = digit_bonds(self._first, self._operators.digits)
        if not self._lifted:
            return first[:-1]
        return tuple(map(max, first, digit_bonds(self._fields, self._operators.digits)))

    def stored(self) -> int:
        return sum(core.size for core in (*self._first, *self._fields))

    def state(self) -> dict[str, np.ndarray]:
        state = {f"widths_{name}": each.state() for name, each in self._compress.items()}
        state |= {"importance": self._importance, "sizes": np.array([self._size, self._first_loss, self.noise])}
        if self._operators.wind:
            state |= number("background", self._operators.wind) | number("driving", self._operators.driving)
        return state | number("first", self._first) | number("fields", self._fields)

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self._first, self._fields = numbered(state, "first"), numbered(state, "fields")
        self._work = trains.regroup(self._first, self._operators.sizes)
        if "sizes" not in state:  # format version 1, in which U held every field
            self._size, self._importance = trains.norm(self._first), np.ones(self.rank)
            return
        self._importance = np.array(state["importance"])
        self._size, self._first_loss, self.noise = map(float, state["sizes"])
        for name, each in self._compress.items():
            each.restore(state[f"widths_{name}"])
        if background := numbered(state, "background"):
            self._operators = self._operators.about(background, self._first_tol)
            self._operators.driving = numbered(state, "driving")
