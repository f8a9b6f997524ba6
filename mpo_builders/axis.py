"""Functions and shifts on one register of qubits, built as automata. The most significant bit comes first.

A register for ``size`` values is padded to a power of two.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mpo_builders.chains import Chain


def qubits(size: int) -> int:
    return max(1, (size - 1).bit_length())


def bits(value: int, size: int) -> list[int]:
    return [(value >> place) & 1 for place in reversed(range(qubits(size)))]


def _closed(cores: list[np.ndarray], left: Sequence[float], right: Sequence[float]) -> Chain:
    cores[0] = np.tensordot(left, cores[0], 1)[None]
    cores[-1] = (cores[-1] @ np.asarray(right, float))[..., None]
    return Chain(cores)


def ones(size: int) -> Chain:
    """1 everywhere, on the padding too."""
    return Chain.local([np.ones((2, 1))] * qubits(size))


def _below(size: int, limit: int) -> Chain:
    if limit >= 2 ** qubits(size):
        return ones(size)
    cores = []
    for bit in bits(limit, size):
        core = np.zeros((2, 2, 1, 2))  # bond 0: equal to the limit so far; bond 1: already below it
        core[0, bit, 0, 0] = core[1, :, 0, 1] = 1
        core[0, 0, 0, 1] = bit
        cores.append(core)
    return _closed(cores, (1, 0), (0, 1))


@lru_cache(maxsize=256)
def interval(size: int, start: int, stop: int) -> Chain:
    """The mask of start <= i < stop."""
    return _below(size, stop) - _below(size, start)


def cosine(size: int, wavenumber: float, phase: float) -> Chain:
    """cos(wavenumber i + phase). Each set bit rotates the bond by its share of the angle."""
    cores = []
    for place in reversed(range(qubits(size))):
        cos, sin = math.cos(wavenumber * 2**place), math.sin(wavenumber * 2**place)
        cores.append(np.stack([np.eye(2), [[cos, sin], [-sin, cos]]], axis=1)[:, :, None, :])
    return _closed(cores, (math.cos(phase), math.sin(phase)), (1, 0))


def polynomial(size: int, coefficients: Sequence[float]) -> Chain:
    """The sum of coefficients[p] i ** p. The bond holds the powers of the bits read so far, over ``size``."""
    powers = range(len(coefficients))
    cores = []
    for place in reversed(range(qubits(size))):
        step = [[math.comb(p, q) * (2**place / size) ** max(p - q, 0) for p in powers] for q in powers]
        cores.append(np.stack([np.eye(len(powers)), step], axis=1)[:, :, None, :])
    return _closed(cores, [p == 0 for p in powers], [c * float(size) ** p for p, c in enumerate(coefficients)])


@lru_cache(maxsize=256)
def shift(size: int, step: int, cyclic: bool) -> Chain:
    """|i + step><i| for a step of -1, 0 or 1. It is zero on the padding."""
    if step == 0:
        return interval(size, 0, size).diagonal()
    if step < 0:
        return Chain([core.transpose(0, 2, 1, 3) for core in shift(size, 1, cyclic).cores])
    adder = np.zeros((2, 2, 2, 2))  # [carry out, new bit, old bit, carry in]
    for old, carry in np.ndindex(2, 2):
        adder[(old + carry) // 2, (old + carry) % 2, old, carry] = 1
    forward = interval(size, 0, size) * _closed([adder] * qubits(size), (1, 0), (0, 1))
    if not cyclic:
        return forward
    return forward + Chain.local(np.outer((1, 0), np.eye(2)[bit]) for bit in bits(size - 1, size))
