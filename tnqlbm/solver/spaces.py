"""Sets of fields on one copy of the register, in the unit sqrt(w), and A0, A1 and A2 on them.

On a small grid the qubits of a copy are fused and a set is an array (fields, d), because the bonds between them
would be full. On a large grid, or for a flow of a few Fourier modes, it is a block train.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from mpo_builders import Register
from tnqlbm.engines.step import Step
from tnqlbm.physics.fields import Field, Samples
from tnqlbm.physics.operators import population_scale, stresses
from tnqlbm.system.threads import matmul
from tnqlbm.tensors import trains
from tnqlbm.tensors.sketch import Compressor, Summand
from tnqlbm.tensors.terms import Term
from tnqlbm.tensors.trains import Train
from tnqlbm.tensors.truncation import ROUND_OFF, coarse_qr, dominant

FUSED_POPULATIONS = 2**17  # the largest d that is held as an array
_FEW_WAVES, _SMOOTH_FROM = 4, 128  # with so few, and so many nodes and steps, trains are the faster
_FINEST = 1e-14  # relative size of the cuts that leave a set of trains as it is, but for round-off
_CLOSING_STEPS = 6
Fields = Any


class Space(Protocol):
    sources: Fields  # A0, then the start
    depth: int  # the most products with A1 that it pays to take from one residual
    gradual: bool  # whether early rounds may cut more loosely than the last

    def count(self, fields: Fields) -> int: ...

    def numbers(self, fields: Fields) -> int:
        """About how many numbers one more field like these would take."""

    def combined(self, fields: Fields, mixing: np.ndarray) -> Fields:
        """The combinations (old, new)."""

    def overlaps(self, left: Fields, right: Fields, paper: bool = False) -> np.ndarray:
        """The inner products, in our unit or in the paper's."""

    def linear(self, fields: Fields) -> Fields: ...

    def quadratic(self, fields: Fields, pairs: np.ndarray, weights: np.ndarray, error: float) -> Fields:
        """A2 on symmetric ``pairs`` (p, a, b), each of some importance, within the absolute ``error``."""

    def extended(self, basis: Fields | None, new: Sequence[Fields], error: float) -> Fields:
        """An orthonormal ``basis``, followed by the fewest fields that add ``new`` within the absolute ``error``."""

    def rounded(self, fields: Fields, weights: np.ndarray, error: float, cap: int | None) -> tuple[Fields, np.ndarray]:
        """Cut the bonds inside orthonormal fields. Returns new orthonormal ones, and the old in their terms."""

    def closure(self, terms: Sequence[Fields], error: float, most: int) -> Train | None:
        """A few orthonormal fields that A1 never leaves and that hold ``terms`` within ``error``, if there are such."""

    def to_train(self, fields: Fields) -> Train:
        """In the paper's basis, over any grouping of the register's sites."""

    def from_train(self, train: Train) -> Fields: ...


def _beyond(basis: np.ndarray, new: np.ndarray, error: float) -> np.ndarray:
    """Orthonormal rows that the orthonormal rows ``basis`` lack of the rows ``new``."""
    error = max(error, _FINEST * float(np.linalg.norm(new)))
    new = new - matmul(matmul(new, basis.T), basis)
    mixing = dominant(new, error, new.shape[1] - len(basis), 0)[0]
    if not mixing.size:
        return new[:0]
    new = matmul(mixing.T, new)
    for _ in range(2):  # the second pass restores what cancellation and the Gram matrix lost
        new = coarse_qr((new - matmul(matmul(new, basis.T), basis)).T)[0].T
    return new


class ArraySpace:
    depth, gradual = 2**20, True

    def __init__(self, step: Step) -> None:
        self._operators = operators = step.on_arrays(population_scale(step.flow), any_vector=True)
        self._register, self._units = Register(step.flow.grid), np.repeat(operators.scale, step.flow.nodes)
        self.sources = np.stack([operators.driving, operators.initial])

    def count(self, fields: np.ndarray) -> int:
        return len(fields)

    def numbers(self, fields: np.ndarray) -> int:
        return fields.shape[1]

    def combined(self, fields: np.ndarray, mixing: np.ndarray) -> np.ndarray:
        return matmul(mixing.T, fields)

    def overlaps(self, left: np.ndarray, right: np.ndarray, paper: bool = False) -> np.ndarray:
        return matmul(left * self._units**2 if paper else left, right.T)

    def linear(self, fields: np.ndarray) -> np.ndarray:
        return self._operators.linear(np.ascontiguousarray(fields))

    def quadratic(self, fields: np.ndarray, pairs: np.ndarray, weights: np.ndarray, error: float) -> np.ndarray:
        velocity = self._operators.advance(np.ascontiguousarray(fields))[1]
        return self._operators.from_stress(stresses(velocity, pairs))

    def extended(self, basis: np.ndarray | None, new: Sequence[np.ndarray], error: float) -> np.ndarray:
        basis = new[0][:0] if basis is None else basis
        return np.vstack([basis, _beyond(basis, np.vstack(new), error)])

    def rounded(
        self, fields: np.ndarray, weights: np.ndarray, error: float, cap: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        return fields, np.eye(len(fields))

    def closure(self, terms: Sequence[np.ndarray], error: float, most: int) -> None:
        return None

    def to_train(self, fields: np.ndarray) -> Train:
        shaped = (fields * self._units).reshape(len(fields), -1, *self._register.grid)
        return [np.stack([self._register.flattened(field) for field in shaped], axis=1)[None]]

    def from_train(self, train: Train) -> np.ndarray:
        columns = trains.full(train).reshape(-1, train[-1].shape[2]).T
        return np.stack([self._register.decode(column).ravel() for column in columns]) / self._units


class TrainSpace:
    depth, gradual = 12, False  # a loose cut inside a smooth field leaves a rough one, which no later round can mend

    def __init__(self, step: Step) -> None:
        self._operators = operators = step.on_trains(ROUND_OFF)
        self.sources = trains.side_by_side([operators.driving, operators.initial])
        self._closing = True  # until ``closure`` fails, which needs A2 to the last digit

    def count(self, fields: Train) -> int:
        return fields[-1].shape[2]

    def numbers(self, fields: Train) -> int:
        return 16 * sum(core.size for core in fields) // self.count(fields)

    def combined(self, fields: Train, mixing: np.ndarray) -> Train:
        return trains.combined(fields, mixing)

    def overlaps(self, left: Train, right: Train, paper: bool = False) -> np.ndarray:
        return trains.overlaps(
            self._operators.locally(np.diag(self._operators.scale**2), left) if paper else left, right
        )

    def _summed(self, terms: Sequence[Term], weights: np.ndarray, error: float) -> Train:
        compress = Compressor(len(self._operators.sizes) - 1, None)
        return trains.regroup(compress(list(map(Summand, terms)), weights, error, 0)[0], self._operators.sizes)

    def linear(self, fields: Train) -> Train:
        operators, weights = self._operators, np.ones(self.count(fields))
        terms = [operators.collided(fields)]
        if operators.wind:
            products, compress = operators.products([fields], weights, _FINEST), Compressor(len(fields) - 1, None)
            terms.append(products.quadratic(products.with_wind(range(len(weights))), weights, 0.0, compress, 0)[0])
        return self._summed(terms, weights, 0.0)

    def quadratic(self, fields: Train, pairs: np.ndarray, weights: np.ndarray, error: float) -> Train:
        importance = np.sqrt(np.einsum("pab,p->a", pairs**2, weights**2))
        products = self._operators.products([fields], importance, _FINEST * weights.max() if self._closing else error)
        error *= not self._closing
        term, _ = products.quadratic(pairs, weights, error, Compressor(len(fields) - 1, None), 0)
        return self._summed([term], weights, error)

    def extended(self, basis: Train | None, new: Sequence[Train], error: float) -> Train:
        known, joint = 0 if basis is None else self.count(basis), trains.side_by_side([*filter(None, [basis]), *new])
        joint = trains.orthogonalise(joint)
        size = float(np.linalg.norm(joint[-1][:, :, known:]))
        error = max(error, _FINEST * size, 1e-300)
        weights = np.where(np.arange(self.count(joint)) < known, 1 / (_FINEST * np.sqrt(known + 1)), 1 / error)
        joint = trains.orthogonalise(trains.truncate(joint, 1.0, None, weights)[0])
        rows = joint[-1].reshape(-1, len(weights)).T
        rows = np.vstack([rows[:known], _beyond(rows[:known], rows[known:], error)])
        return [*joint[:-1], rows.T.reshape(*joint[-1].shape[:2], -1)]

    def rounded(self, fields: Train, weights: np.ndarray, error: float, cap: int | None) -> tuple[Train, np.ndarray]:
        return trains.orthonormal(trains.truncate(fields, error, cap, weights)[0])

    def closure(self, terms: Sequence[Train], error: float, most: int) -> Train | None:
        """Every velocity times each function of position in the fields, if streaming soon brings no new function.

        So it is with Fourier modes. A Krylov space would find the same, but by differences of neighbouring nodes,
        each of which multiplies the round-off by the wavelength.
        """
        if not self._closing:
            return None
        locally, units = self._operators.locally, np.eye(len(self._operators.scale))
        sizes = [trains.norm(term) or 1.0 for term in terms]
        error = max(error / max(sizes), 100 * _FINEST)
        fields = trains.side_by_side(
            [trains.combined(t, np.eye(self.count(t)) / size) for t, size in zip(terms, sizes)]
        )
        fields, functions = self._thinned(fields, error), list[Train]()
        for _ in range(_CLOSING_STEPS):
            known = self.count(functions[0]) if functions else 0
            parts = [locally(unit[None], fields) for unit in units]
            functions = [self._thinned(trains.side_by_side([*functions, *parts]), error)]
            if self.count(functions[0]) * len(units) > most:
                break
            if self.count(functions[0]) <= known:
                normalised = trains.orthonormal(functions[0])[0]
                return trains.side_by_side([locally(unit[:, None], normalised) for unit in units])
            fields = self._thinned(self.linear(fields), error)
        self._closing = False
        return None

    def _thinned(self, fields: Train, error: float) -> Train:
        """Fewer fields with the same Gram operator within ``error``. They are of norm 1 or so in all."""
        fields = trains.orthogonalise(fields)
        kept = dominant(fields[-1].reshape(-1, self.count(fields)).T, error)[0]
        return trains.orthogonalise(trains.truncate(trains.combined(fields, kept), _FINEST, None)[0])

    def to_train(self, fields: Train) -> Train:
        return self._operators.locally(np.diag(self._operators.scale), fields)

    def from_train(self, train: Train) -> Train:
        return self._operators.locally(np.diag(1 / self._operators.scale), trains.regroup(train, self._operators.sizes))


def _few_waves(*fields: Field) -> bool:
    """Whether the fields together are a few plane waves that fit the periodic grid."""
    waves: set[tuple[float, ...]] = set()
    for field in fields:
        if isinstance(field, Samples):
            return False
        for mode in field:
            waves.update(itertools.product(*((periods, -periods) for periods in mode.periods)))
    return sum(map(any, waves)) <= _FEW_WAVES and all(periods % 1 == 0 for wave in waves for periods in wave)


def _closes(step: Step) -> bool:
    """Whether the flow keeps to so few Fourier modes that ``closure`` beats a Krylov space."""
    flow = step.flow
    if flow.faces or flow.obstacles or flow.initial_populations or (step.background and step.background.samples):
        return False
    return _few_waves(flow.force, flow.initial_velocity) and _few_waves(flow.initial_pressure)


def space_for(step: Step) -> Space:
    return ArraySpace(step) if step.flow.size <= FUSED_POPULATIONS else TrainSpace(step)


def solving_space(step: Step, steps: int, cap: int | None) -> Space:
    """Trains wherever ``closure`` pays. A cap goes further on arrays, which have no inner bonds for it to cut."""
    smooth = cap is None and min(step.flow.nodes, steps) >= _SMOOTH_FROM and _closes(step)
    return TrainSpace(step) if smooth else space_for(step)
