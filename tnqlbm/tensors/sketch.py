"""Compress a sum of terms to one train, without forming the sum.

A sweep from the right contracts the terms with a sketch, which is itself a train. A sweep from the left
then takes the range of each sketched unfolding (Al Daas et al., "Randomized algorithms for rounding in the
Tensor-Train format", 2023). Two things are added here:

- The sketch starts with the vectors of a ``guide``, a train close to the answer. In a time step that is the
  old state, and a few random vectors are then enough to find what is new.
- The last random vectors double as probes. What they hold beyond the other columns estimates the weight that
  the range misses, and the sketch is widened until that is small.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from tnqlbm.system.threads import matmul
from tnqlbm.tensors.terms import DenseEdge, Edge, Plain, Term
from tnqlbm.tensors.trains import Train, direct_sum
from tnqlbm.tensors.truncation import coarse_qr, qr

PROBES = 3
_NARROWEST = PROBES + 4
_NOISE: dict[type, float] = {np.float64: 1e-14, np.float32: 3e-6}  # relative size of the round-off in a sweep
_SINGLE = 5e-5  # relative size of the cuts from which that of single precision does not matter
_SEEDS = 16  # random cores are drawn once and taken in turn
_DRAWN = 16  # with a multiple of so many rows, so that one serves while the width wanders


class Summand(NamedTuple):
    term: Term
    first: int = 0  # the vector of the result to which the term's first vector is added


def _random_core(left: int, size: int, right: int, site: int, seed: int) -> np.ndarray:
    """A core that keeps random vectors isotropic. Orthogonal rows stop their norms spreading site by site."""
    core = np.random.default_rng([seed, site]).standard_normal((size * right, left))
    if left <= size * right <= 16 * left:  # longer rows are nearly orthogonal as they are
        q, r = qr(core)
        core = q * np.sign(r.diagonal()) * np.sqrt(size * right)
    return np.ascontiguousarray(core.T).reshape(left, size, right) / np.sqrt(right)


_remembered_core = lru_cache(maxsize=512)(_random_core)


def _sketch(sizes: list[int], widths: list[int], guide: Train | None, vectors: int, seed: int) -> Train:
    """The sketch's cores, from site 1 on. ``widths`` counts the random vectors at each bond."""
    cores = []
    for site in range(1, len(sizes)):
        last, left = site == len(sizes) - 1, widths[site - 1]
        right = vectors if last else widths[site]
        drawn = max(left, min(-(-left // _DRAWN) * _DRAWN, sizes[site] * right))
        draw = _remembered_core if drawn * sizes[site] * right <= 2**15 else _random_core
        core = draw(drawn, sizes[site], right, site, seed % _SEEDS)[:left]
        if last:
            core = core * math.sqrt(vectors)
        if guide is not None:
            core = np.concatenate([guide[site], core]) if last else direct_sum([guide[site], core])
        cores.append(core)
    return cores


def _narrow(size: int, sketched: int) -> bool:
    """Whether keeping all of a space costs less than sketching it with so many vectors."""
    return size <= max(32, 1.5 * sketched)


def _right_sweep(
    summands: Sequence[Summand], tails: list[Edge], weights: np.ndarray, sketch: Train, stop: int, precision: type
) -> dict[int, list[np.ndarray]]:
    """For each bond from ``stop`` on and each term, the matrix (sketch vector, term's bond)."""
    last = len(sketch)
    end: np.ndarray = np.ascontiguousarray(sketch[-1].transpose(1, 2, 0), precision)  # [value, vector, k]
    end = end * weights[:, None].astype(precision)
    parts = [end[:, first : first + term.vectors].reshape(-1, end.shape[2]) for term, first in summands]
    rights = {last - 1: [tail.under(part) for tail, part in zip(tails, parts)]}
    for site in range(last - 1, stop, -1):
        flat: np.ndarray = np.ascontiguousarray(sketch[site - 1].transpose(0, 2, 1), precision).reshape(
            len(sketch[site - 1]), -1
        )
        rights[site - 1] = [matmul(flat, s.term.extend(site, right, True)) for s, right in zip(summands, rights[site])]
    return rights


def _sweeps(
    summands: Sequence[Summand], weights: np.ndarray, sketch: Train, whole_end: bool, precision: type
) -> tuple[Train, np.ndarray]:
    """The projection on the sketched ranges, and the squared weight that each bond's range misses."""
    terms = [summand.term for summand in summands]
    sizes, last = terms[0].sizes, len(terms[0].sizes) - 1

    def gathered(parts: list[np.ndarray]) -> np.ndarray:
        """Add parts [value, vector, row] into one core [row, value, vector]."""
        total: np.ndarray = np.zeros((sizes[last], len(weights), parts[0].shape[1]), precision)
        for (term, first), part in zip(summands, parts):
            total[:, first : first + term.vectors] += part.reshape(sizes[last], term.vectors, -1)
        return np.ascontiguousarray(total.transpose(2, 0, 1), float)

    # Sites whose whole left side is narrow need no range. Nor does a narrow last site: it joins the one before.
    exact, rows, ranges = 0, sizes[0], last - whole_end
    while exact < ranges and _narrow(rows, len(sketch[exact])):
        exact += 1
        rows *= sizes[exact]
    tails = [term.tail(precision) for term in terms]
    rights = _right_sweep(summands, tails, weights, sketch, exact, precision) if exact < ranges else {}

    cores: Train = []
    edges, missed = [term.head(precision) for term in terms], np.zeros(last)
    for site in range(ranges):
        if site < exact:
            carries = [edge.dense() for edge in edges]
            q = np.eye(len(carries[0]))
        else:
            sketched = reduce(np.add, [edge.times(right) for edge, right in zip(edges, rights[site])])
            q, r = coarse_qr(sketched) if precision is np.float32 else qr(sketched)
            if len(q) > len(r):
                probed = r[-PROBES:, -PROBES:]
                missed[site] = np.vdot(probed, probed) / PROBES
            working: np.ndarray = np.ascontiguousarray(q, precision)
            carries = [edge.under(working) for edge in edges]
        cores.append(np.ascontiguousarray(q).reshape(-1, sizes[site], q.shape[1]))
        if site + 1 < last:
            edges = [DenseEdge(term.extend(site + 1, carry, False)) for term, carry in zip(terms, carries)]
    if whole_end:
        centre = gathered([edge.times(tail.dense()).T for edge, tail in zip(edges, tails)])
        return [*cores, centre.reshape(-1, sizes[last - 1] * sizes[last], len(weights))], missed
    return [*cores, gathered([tail.times(carry) for tail, carry in zip(tails, carries)])], missed


def written_out(term: Term) -> Term:
    """A term of two sites as a plain train, if the second is so narrow that this is exact and cheap."""
    if len(term.sizes) > 2 or not _narrow(width := term.sizes[1] * term.vectors, 0):
        return term
    first = term.head(np.float64).times(term.tail(np.float64).dense())
    return Plain([first[None], np.eye(width).reshape(width, -1, term.vectors)])


class Compressor:
    """Compresses one kind of sum again and again, and remembers how many random vectors each bond needed.

    The cap is the state's. The sum may hold more than will be kept, so its own bonds may be twice as wide.
    """

    def __init__(self, bonds: int, cap: int | None) -> None:
        self._widths = [_NARROWEST] * bonds
        self._widest = 2**30 if cap is None else 2 * cap + _NARROWEST
        self._coarse = False  # whether the last sum was cut so hard that single precision will do for the next

    def __call__(
        self,
        summands: Sequence[Summand],
        weights: np.ndarray,
        error: float,
        seed: int,
        guide: Train | None = None,
    ) -> tuple[Train, float]:
        """The sum as a left-orthonormal block train, a little wider than it needs to be.

        Vector i of the result matters as much as weights[i]. Each bond misses about the absolute ``error``
        at most, unless it is at its widest. The last two sites may come fused. Also returns an estimate of
        the squared weight missed.
        """
        sizes = summands[0].term.sizes
        known = [len(core) for core in guide[1:]] if guide else [0] * len(self._widths)
        whole_end = _narrow(sizes[-1] * len(weights), known[-1] + self._widths[-1])
        if whole_end and len(sizes) == 2:
            return _sweeps(summands, weights, [], True, np.float64)[0], 0.0
        most = np.maximum(np.subtract(self._widest, known), _NARROWEST)
        widths = np.minimum(self._widths, most)
        precision: type = np.float32 if self._coarse and weights.max() < 1e15 else np.float64
        while True:
            # A random vector is a combination of those at the next bond, so widths cannot jump.
            for bond in range(len(widths) - 1):
                widths[bond + 1] = max(widths[bond + 1], -(-widths[bond] // sizes[bond + 1]))
            sketch = _sketch(sizes, widths.tolist(), guide, len(weights), seed)
            train, missed = _sweeps(summands, weights, sketch, whole_end, precision)
            squares = np.square(train[-1]).reshape(-1, len(weights))
            size = float(np.linalg.norm(np.sqrt(np.ones(len(squares)) @ squares) * weights))
            if precision is np.float32 and _SINGLE * size > 10 * max(error, np.sqrt(missed.max()) / 4):
                precision = np.float64  # this sum is far larger than the last
                continue
            allowed = max(error, _NOISE[precision] * size) ** 2
            short = (missed > 4 * allowed) & (widths < most)  # the estimate is noisy, and errs on the high side
            if not short.any():
                break
            widths = np.minimum(widths + np.where(short, 4 + widths // 2, 1), most)
        self._widths = np.maximum(widths + 2 * (missed > allowed) - (missed < allowed / 4), _NARROWEST).tolist()
        self._coarse = 0 < _SINGLE * size < max(error, np.sqrt(missed.max()) / 4)
        return train, float(missed.sum())

    def state(self) -> np.ndarray:
        return np.array([self._coarse, *self._widths])

    def restore(self, state: np.ndarray) -> None:
        self._coarse, self._widths = bool(state[0]), state[1:].tolist()
