"""Tensor trains as lists of cores (left, physical, right).

A block train has a last right bond above 1, and stands for that many vectors. An operator's cores are
(left, out, in, right).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tnqlbm.tensors.truncation import dominant, qr

Train = list[np.ndarray]


def bonds(train: Sequence[np.ndarray]) -> list[int]:
    return [core.shape[-1] for core in train[:-1]]


def mirror(train: Sequence[np.ndarray]) -> Train:
    """The same train, or operator, read from its other end."""
    return [np.ascontiguousarray(np.swapaxes(core, 0, -1)) for core in reversed(train)]


def from_left(matrix: np.ndarray, core: np.ndarray) -> np.ndarray:
    return (matrix @ core.reshape(len(core), -1)).reshape(len(matrix), *core.shape[1:])


def from_right(core: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return (core.reshape(-1, core.shape[-1]) @ matrix).reshape(*core.shape[:-1], -1)


def fuse(cores: Sequence[np.ndarray]) -> np.ndarray:
    """Neighbouring cores as one."""
    fused = cores[0]
    for core in cores[1:]:
        fused = from_right(fused, core.reshape(len(core), -1)).reshape(len(fused), -1, core.shape[2])
    return fused


def fuse_operator(cores: Sequence[np.ndarray]) -> np.ndarray:
    fused = cores[0]
    for core in cores[1:]:
        both = np.tensordot(fused, core, 1).transpose(0, 1, 3, 2, 4, 5)  # left, outs, ins, right
        fused = both.reshape(len(fused), fused.shape[1] * core.shape[1], -1, core.shape[3])
    return fused


def split_last(core: np.ndarray, sizes: Sequence[int]) -> Train:
    """A last core as one core per size, with no arithmetic: all but the first are identities."""
    rest = math.prod(sizes[1:]) * core.shape[2]
    cores = [core.reshape(len(core), sizes[0], rest)]
    for size in sizes[1:]:
        cores.append(np.eye(rest).reshape(rest, size, -1))
        rest //= size
    return cores


def split(core: np.ndarray, sizes: Sequence[int]) -> Train:
    """Any core as one core per size, with no arithmetic. The bonds inside are full."""
    cores: Train = []
    left = len(core)
    while len(sizes) > 1 and left * sizes[0] <= math.prod(sizes[1:]) * core.shape[2]:
        cores.append(np.eye(left * sizes[0]).reshape(left, sizes[0], -1))
        left, sizes = left * sizes[0], sizes[1:]
    return cores + split_last(core.reshape(left, -1, core.shape[2]), sizes)


def orthogonalise(train: Sequence[np.ndarray]) -> Train:
    """Make every core but the last left-orthonormal."""
    cores = list(train)
    for i in range(len(cores) - 1):
        q, r = qr(cores[i].reshape(-1, cores[i].shape[2]))
        cores[i], cores[i + 1] = q.reshape(*cores[i].shape[:2], -1), from_left(r, cores[i + 1])
    return cores


def norm(train: Sequence[np.ndarray]) -> float:
    """By orthogonalisation, which stays accurate for a difference of nearly equal trains."""
    return float(np.linalg.norm(orthogonalise(train)[-1]))


def truncate(
    train: Sequence[np.ndarray],
    error: float,
    cap: int | None,
    weights: np.ndarray | float = 1.0,
    spare: int = 0,
) -> tuple[Train, float]:
    """Cut each bond of a left-orthonormal train, within the absolute ``error``.

    ``weights`` says how much each vector of a block train matters. The result is as close to
    left-orthonormal as the cuts are small. Also returns the sum of the squared errors.
    """
    cores, discarded = list(train), 0.0
    right = cores[-1] * weights  # all that stands to the right of a bond, up to an isometry
    for i in range(len(cores) - 1, 0, -1):
        right = right.reshape(len(right), -1)
        kept, lost = dominant(right, error, cap, spare=spare)
        discarded += lost
        cores[i], cores[i - 1] = from_left(kept.T, cores[i]), from_right(cores[i - 1], kept)
        if i > 1:
            right = kept.T @ right  # its rows are orthogonal, so their norms are all that matters
            right = cores[i - 1] * np.sqrt(np.einsum("ij,ij->i", right, right))
    return cores, discarded


def rounded(train: Sequence[np.ndarray], tol: float, cap: int | None = None) -> tuple[Train, float]:
    """Cut each bond within the relative ``tol``. Also returns the squared relative error."""
    cores = orthogonalise(train)
    size = float(np.linalg.norm(cores[-1]))
    cores, discarded = truncate(cores, tol * size, cap)
    return cores, discarded / size**2 if size else 0.0


def direct_sum(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Cores side by side on the diagonal of both bonds."""
    core = np.zeros((sum(map(len, parts)), parts[0].shape[1], sum(part.shape[2] for part in parts)))
    left = right = 0
    for part in parts:
        core[left : left + len(part), :, right : right + part.shape[2]] = part
        left, right = left + len(part), right + part.shape[2]
    return core


def add(trains: Sequence[Sequence[np.ndarray]]) -> Train:
    cores = [direct_sum(parts) for parts in zip(*trains, strict=True)]
    cores[0] = cores[0].sum(axis=0, keepdims=True)
    cores[-1] = cores[-1].sum(axis=2, keepdims=True)
    return cores


def contract(train: Sequence[np.ndarray], vectors: Sequence[np.ndarray | None]) -> Train:
    """Contract each site with its vector. The sites whose vector is None remain."""
    cores: Train = []
    carry = np.ones((1, 1))
    for core, vector in zip(train, vectors, strict=True):
        core = from_left(carry, core) if carry.shape[1] == len(core) else core
        if vector is None:
            cores.append(core)
            carry = np.empty((0, 0))
        else:
            carry = vector @ core
    if not cores:
        return [carry[:, None, :]]
    if carry.size:
        cores[-1] = from_right(cores[-1], carry)
    return cores


def full(train: Sequence[np.ndarray]) -> np.ndarray:
    """All entries, in the order of the sites."""
    sizes = np.cumsum([math.log(core.shape[1]) for core in train])
    middle = int(np.searchsorted(sizes, sizes[-1] / 2)) + 1  # from both ends, to keep the factors small
    if middle >= len(train):
        return fuse(train).ravel()
    return fuse([fuse(train[:middle]), fuse(train[middle:])]).ravel()


def singular_values(train: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The Schmidt values at each bond."""
    cores, found = orthogonalise(train), []
    right = cores[-1]
    for core in reversed(cores[:-1]):
        vectors, values, _ = np.linalg.svd(right.reshape(len(right), -1), full_matrices=False)
        found.append(values)
        right = from_right(core, vectors * values)
    return found[::-1]
