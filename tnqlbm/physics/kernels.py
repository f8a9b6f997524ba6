"""Compiled loops for collision and streaming. They work on slices so that each inner loop vectorises."""

from __future__ import annotations

import numpy as np
from numba import njit

CHUNK = 512  # entries whose moments stay in the first-level cache
_compiled = njit(cache=True, nogil=True, fastmath={"contract", "reassoc"})


@njit(inline="always")
def _add_moments(source: np.ndarray, m: int, low: int, high: int, rows: np.ndarray, sums: np.ndarray) -> None:
    """Add the share of velocities m, m + 1 and m + 2 to the four moments."""
    a, b, c = source[m, low:high], source[m + 1, low:high], source[m + 2, low:high]
    for moment in range(len(rows)):
        x, y, z, total = rows[moment, m], rows[moment, m + 1], rows[moment, m + 2], sums[moment]
        for i in range(high - low):
            total[i] += x * a[i] + y * b[i] + z * c[i]


@njit(inline="always")
def _relax(old: np.ndarray, new: np.ndarray, keep: float, row: np.ndarray, sums: np.ndarray, skip: int) -> None:
    p, x, y, z = sums[0, skip:], sums[1, skip:], sums[2, skip:], sums[3, skip:]
    a, b, c, d = row[0], row[1], row[2], row[3]
    for i in range(len(old)):
        new[i] = keep * old[i] + a * p[i] + b * x[i] + c * y[i] + d * z[i]


@_compiled
def collide_and_shift(
    source: np.ndarray,
    target: np.ndarray,
    keep: float,
    gather: np.ndarray,
    spread: np.ndarray,
    offsets: np.ndarray,
    velocity: np.ndarray,
) -> None:
    """target[b, m] = (keep + spread @ gather) source[b], rolled by offsets[m] along the last axis.

    ``source`` and ``target`` are (batch, Q, length), ``gather`` is (moments, Q) and ``spread`` is (Q, 4).
    Unless it is empty, ``velocity`` (batch, D, length) receives all moments but the first.
    """
    batch, velocities, length = source.shape
    sums = np.zeros((4, CHUNK))
    for b in range(batch):
        old, new = source[b], target[b]
        for low in range(0, length, CHUNK):
            high = min(low + CHUNK, length)
            sums[: len(gather)] = 0.0
            for m in range(0, velocities, 3):
                _add_moments(old, m, low, high, gather, sums)
            for axis in range(velocity.shape[1]):
                out, moment = velocity[b, axis, low:high], sums[axis + 1]
                for i in range(high - low):
                    out[i] = moment[i]
            for m in range(velocities):
                start = (low + offsets[m]) % length
                split = min(high - low, length - start)
                _relax(old[m, low : low + split], new[m, start : start + split], keep, spread[m], sums, 0)
                if low + split < high:
                    _relax(old[m, low + split : high], new[m], keep, spread[m], sums, split)


@_compiled
def mend_rows(array: np.ndarray, rows: np.ndarray, starts: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    """In place on (batch, d, trailing): replace ``rows`` by a CSR matrix times the array."""
    batch, _, trailing = array.shape
    if trailing == 1:
        flat, held = array.reshape(batch, -1), np.empty(len(rows))
        for b in range(batch):
            field = flat[b]
            for i in range(len(rows)):
                total = 0.0
                for entry in range(starts[i], starts[i + 1]):
                    total += values[entry] * field[columns[entry]]
                held[i] = total
            for i in range(len(rows)):
                field[rows[i]] = held[i]
        return
    buffer = np.empty((len(rows), min(CHUNK, trailing)))
    for b in range(batch):
        for low in range(0, trailing, CHUNK):
            high = min(low + CHUNK, trailing)
            buffer[:] = 0.0
            for i in range(len(rows)):
                line = buffer[i]
                for entry in range(starts[i], starts[i + 1]):
                    value, old = values[entry], array[b, columns[entry], low:high]
                    for j in range(high - low):
                        line[j] += value * old[j]
            for i in range(len(rows)):
                line, new = buffer[i], array[b, rows[i], low:high]
                for j in range(high - low):
                    new[j] = line[j]


@_compiled
def add_outer(target: np.ndarray, vector: np.ndarray, rest: np.ndarray) -> None:
    """target[b, i, t] += vector[i] rest[b, t], skipping the zeros of ``vector``."""
    support = np.flatnonzero(vector)
    for b in range(target.shape[0]):
        if target.shape[2] == 1:
            for i in support:
                target[b, i, 0] += vector[i] * rest[b, 0]
            continue
        for i in support:
            value, line, other = vector[i], target[b, i], rest[b]
            for t in range(len(line)):
                line[t] += value * other[t]


@_compiled
def summed_products(left: np.ndarray, right: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """out[c, n] = sum over a of left[a, first[c], n] right[a, second[c], n]."""
    out = np.zeros((len(first), left.shape[2]))
    for a in range(left.shape[0]):
        for c in range(len(first)):
            total, x, y = out[c], left[a, first[c]], right[a, second[c]]
            for n in range(len(total)):
                total[n] += x[n] * y[n]
    return out


@_compiled
def pair_products(velocity: np.ndarray, rank: int, i: int, j: int, low: int, high: int) -> np.ndarray:
    """u_i[a] u_j[b] + u_i[b] u_j[a] for each a <= b < rank, on the nodes from ``low`` to ``high``."""
    out = np.empty((rank * (rank + 1) // 2, high - low))
    row = 0
    for a in range(rank):
        ia, ja = velocity[a, i, low:high], velocity[a, j, low:high]
        for b in range(a, rank):
            line, ib, jb = out[row], velocity[b, i, low:high], velocity[b, j, low:high]
            for n in range(high - low):
                line[n] = ia[n] * jb[n] + ib[n] * ja[n]
            row += 1
    return out
