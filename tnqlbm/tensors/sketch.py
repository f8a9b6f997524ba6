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

from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from tnqlbm.tensors.terms import Term
from tnqlbm.tensors.trains import Train, direct_sum
from tnqlbm.tensors.truncation import qr

PROBES = 3
_NARROWEST = PROBES + 4
_NOISE = {np.float64: 1e-14, np.float32: 3e-6}  # relative size of the round-off in a sweep
_SINGLE = 5e-5  # relative size of the cuts from which that of single precision does not matter
_SEEDS = 16  # random cores are drawn once and taken in turn


class Summand(NamedTuple):
    term: Term
    first: int = 0  # the vector of the result to which the term's first vector is added


@lru_cache(maxsize=1024)
def _random_core(left: int, size: int, right: int, site: int, seed: int) -> np.ndarray:
    """A core that keeps random vectors isotropic. Orthogonal rows stop their norms spreading site by site."""
    core = np.random.default_rng([seed, site]).standard_normal((size * right, left))
    if left <= size * right:
        q, r = qr(core)
        core = q * np.sign(r.diagonal()) * np.sqrt(size * right)
    return np.ascontiguousarray(core.T).reshape(left, size, right) / np.sqrt(right)


def _sketch(sizes: list[int], widths: list[int], guide: Train | None, vectors: int, seed: int) -> Train:
    """The sketch's cores, from site 1 on. ``widths`` counts the random vectors at each bond."""
    cores = []
    for site in range(1, len(sizes)):
        last = site == len(sizes) - 1
        core = _random_core(widths[site - 1], sizes[site], vectors if last else widths[site], site, seed % _SEEDS)
        if last:
            core = core * np.sqrt(vectors)
        if guide is not None:
            core = np.concatenate([guide[site], core]) if last else direct_sum([guide[site], core])
        cores.append(core)
    return cores


def _narrow(size: int, sketch_core: np.ndarray) -> bool:
    """Whether keeping all of a space costs less than sketching it."""
    return size <= max(32, 1.5 * len(sketch_core))


def _sweeps(
    summands: Sequence[Summand], weights: np.ndarray, sketch: Train, precision: type
) -> tuple[Train, np.ndarray]:
    """The projection on the sketched ranges, and the squared weight that each bond's range misses."""
    terms = [summand.term for summand in summands]
    sizes, last = terms[0].sizes, len(terms[0].sizes) - 1
    places = [slice(first, first + len(term.end)) for term, first in summands]

    # Sites whose whole left side is narrow need no range.
    exact, rows = 0, sizes[0]
    while exact < last and _narrow(rows, sketch[exact]):
        exact += 1
        rows *= sizes[exact]
    # Nor does a last site that is narrow: the identity is an exact sketch of it.
    whole_end = last > exact and _narrow(sizes[last] * len(weights), sketch[-1])

    ends = [term.extend(last, term.end.astype(precision), True) for term in terms]  # (vectors * size, bond)
    rights: dict[int, list[np.ndarray]] = {}  # [bond][term] is (sketch vector, term's bond)
    for site in range(last, exact + (whole_end and exact == last - 1), -1):
        core = sketch[site - 1] * weights if site == last else sketch[site - 1]
        core = np.ascontiguousarray(core.transpose(0, 2, 1), precision)
        if site == last:
            rights[site - 1] = [core[:, place].reshape(len(core), -1) @ end for place, end in zip(places, ends)]
        else:
            flat = core.reshape(len(core), -1)
            rights[site - 1] = [flat @ term.extend(site, right, True) for term, right in zip(terms, rights[site])]

    cores: Train = []
    carries: list[np.ndarray] = [np.ones((1, 1), precision)] * len(terms)
    missed = np.zeros(last)
    for site in range(last):
        grown = [term.extend(site, carry, False) for term, carry in zip(terms, carries)]
        if site < exact:
            q, carries = np.eye(len(grown[0])), grown
        elif whole_end and site == last - 1:
            centre = _gather(places, [part @ end.T for part, end in zip(grown, ends)], len(weights), sizes[last])
            q, r = qr(centre.reshape(len(centre), -1))
            return [*cores, q.reshape(-1, sizes[site], len(r)), r.reshape(len(r), sizes[last], -1)], missed
        else:
            q, r = qr(reduce(np.add, [part @ right.T for part, right in zip(grown, rights[site])]))
            if len(q) > len(r):
                probed = r[-PROBES:, -PROBES:]
                missed[site] = np.vdot(probed, probed) / PROBES
            carries = [q.T @ part for part in grown]
        cores.append(np.ascontiguousarray(q, float).reshape(-1, sizes[site], q.shape[1]))
    parts = [carry @ end.T for carry, end in zip(carries, ends)]
    return [*cores, _gather(places, parts, len(weights), sizes[last])], missed


def _gather(places: list[slice], parts: list[np.ndarray], vectors: int, size: int) -> np.ndarray:
    """Add parts [row, vector, value] into one core [row, value, vector]."""
    core = np.zeros((len(parts[0]), size, vectors))
    for place, part in zip(places, parts):
        core[:, :, place] += part.reshape(len(part), -1, size).transpose(0, 2, 1)
    return core


class Compressor:
    """Compresses one kind of sum again and again, and remembers how many random vectors each bond needed."""

    def __init__(self, bonds: int, cap: int | None) -> None:
        self._widths = [_NARROWEST] * bonds
        self._cap = cap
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
        at most, unless it is past the cap. Also returns an estimate of the squared weight missed.
        """
        sizes = summands[0].term.sizes
        known = np.array([len(core) for core in guide[1:]] if guide else [0] * len(self._widths))
        most = np.inf if self._cap is None else np.maximum(self._cap + _NARROWEST + self._cap // 8 - known, _NARROWEST)
        widths = np.minimum(self._widths, most).astype(int)
        precision = np.float32 if self._coarse and weights.max() < 1e15 else np.float64
        while True:
            # A random vector is a combination of those at the next bond, so widths cannot jump.
            for bond in range(len(widths) - 1):
                widths[bond + 1] = max(widths[bond + 1], -(-widths[bond] // sizes[bond + 1]))
            sketch = _sketch(sizes, widths.tolist(), guide, len(weights), seed)
            train, missed = _sweeps(summands, weights, sketch, precision)
            size = float(np.linalg.norm(train[-1] * weights))
            allowed = max(error, _NOISE[precision] * size) ** 2
            short = (missed > 4 * allowed) & (widths < most)  # the estimate is noisy, and errs on the high side
            if not short.any():
                break
            widths = np.minimum(widths + np.where(short, 4 + widths // 2, 1), most).astype(int)
        self._widths = np.maximum(widths + 2 * (missed > allowed) - (missed < allowed / 4), _NARROWEST).tolist()
        self._coarse = 0 < _SINGLE * size < max(error, np.sqrt(missed.max()) / 4)
        return train, float(missed.sum())

    def state(self) -> np.ndarray:
        return np.array([self._coarse, *self._widths])

    def restore(self, state: np.ndarray) -> None:
        self._coarse, self._widths = bool(state[0]), state[1:].tolist()
