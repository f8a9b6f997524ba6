"""Solve A x = b for a tensor train x, by AMEn (Dolgov and Savostyanov, SIAM J. Sci. Comput. 36, 2014).

A sweep solves for one core at a time, with the others as a fixed orthonormal frame. It cuts that core's
bond as far as the local residual allows, and then widens it with directions of the global residual, which a
second, thin train z follows. Sweeps alternate in direction by mirroring everything.

A small update does not prove convergence, so only the true residual ends the iteration.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tnqlbm.checks import free_memory
from tnqlbm.tensors import trains
from tnqlbm.tensors.local_system import LocalSystem
from tnqlbm.tensors.residual import EXACT_RANK, residual_norm
from tnqlbm.tensors.terms import Applied, Operator, Plain
from tnqlbm.tensors.trains import Train
from tnqlbm.tensors.truncation import Truncation, qr

MOST_SWEEPS = 60
STALLED = "the residual stopped falling"
_PATIENCE = 3  # sweeps without progress before giving up


class Sweep(NamedTuple):
    residual: float  # |A x - b| / |b|
    bonds: tuple[int, ...]


@dataclass(frozen=True)
class Solution:
    train: Train
    residual: float
    converged: bool
    message: str
    sweeps: tuple[Sweep, ...]
    stalled: bool = False  # it failed for lack of progress, with room to spare


class _Frame(NamedTuple):
    """All sites on one side of a bond, contracted: rows are those of x, or of z."""

    x_operator: np.ndarray  # (x, operator bond * x)
    x_rhs: np.ndarray  # (x, b)
    z_operator: np.ndarray  # (z, operator bond * x)
    z_rhs: np.ndarray  # (z, b)


class _Sweeper:
    def __init__(self, operator: Sequence[np.ndarray], rhs: Train, guess: Train, cap: int | None) -> None:
        self._cores, self._rhs, self.x, self._cap = list(operator), rhs, list(guess), cap
        self._operators = [Operator(self._cores), Operator(trains.mirror(self._cores))]
        self._random = np.random.default_rng(0)
        edge = _Frame(*[np.ones((1, 1))] * 4)
        self._frames = [edge] * (len(rhs) + 1)  # frame i is at the bond before site i
        self.mirrored, self.capped = False, False
        self.x = trains.orthogonalise(self.x)
        for site, core in enumerate(self.x[:-1]):
            rows = len(self._frames[site].z_rhs) * core.shape[1]
            self._advance(site, self._widened(np.empty((rows, 0)), 4))
        self._mirror()

    def _mirror(self) -> None:
        self._cores, self._rhs, self.x = map(trains.mirror, (self._cores, self._rhs, self.x))
        self._frames.reverse()
        self._operators.reverse()
        self.mirrored = not self.mirrored

    def _widened(self, columns: np.ndarray, width: int) -> np.ndarray:
        """``width`` orthonormal columns, starting with those given."""
        extra = self._random.standard_normal((len(columns), max(0, width - columns.shape[1])))
        return qr(np.hstack([columns[:, :width], extra]))[0]

    def _grow(self, site: int, operator: np.ndarray, rhs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        applied = Applied(self._operators[0], self.x).extend(site, operator, False)
        return applied, Plain(self._rhs).extend(site, rhs, False)

    def _advance(self, site: int, z_core: np.ndarray) -> None:
        left, x_core = self._frames[site], self.x[site].reshape(-1, self.x[site].shape[2])
        on_x, on_z = self._grow(site, *left[:2]), self._grow(site, *left[2:])
        self._frames[site + 1] = _Frame(x_core.T @ on_x[0], x_core.T @ on_x[1], z_core.T @ on_z[0], z_core.T @ on_z[1])

    def _local_residual(self, site: int, operator: np.ndarray, rhs: np.ndarray) -> np.ndarray:
        """b - A x, between a left frame and the right frame of z."""
        right, (applied, given) = self._frames[site + 1], self._grow(site, operator, rhs)
        return given @ right.z_rhs.T - applied @ right.z_operator.T

    def sweep(self, error: float) -> None:
        """Update every core once, leaving local residuals of about the absolute ``error``."""
        self.capped = False
        for site in range(len(self.x)):
            left, right, shape = self._frames[site], self._frames[site + 1], self.x[site].shape
            rhs = Plain(self._rhs).extend(site, left.x_rhs, False) @ right.x_rhs.T
            system = LocalSystem(left.x_operator, self._operators[0], self._cores[site], site, right.x_operator, rhs)
            core = system.solve(self.x[site].reshape(rhs.shape), error / 2)
            if site == len(self.x) - 1:
                self.x[site] = core.reshape(shape)
                break
            basis, rest = system.split(core, error)
            if self._cap is not None and len(rest) >= self._cap:
                basis, rest, self.capped = basis[:, : self._cap], rest[: self._cap], True
            self.x[site] = (basis @ rest).reshape(shape)
            width = 4 + len(rest) // (2 if len(rest) > 40 else 4)
            z_core = self._widened(self._local_residual(site, *left[2:]), width)
            new = self._local_residual(site, *left[:2])
            room = width if self._cap is None else min(width, self._cap - len(rest))
            basis, triangle = qr(np.hstack([basis, new[:, :room]]))
            self.x[site] = basis.reshape(*shape[:2], -1)
            self.x[site + 1] = trains.from_left(triangle[:, : len(rest)] @ rest, self.x[site + 1])
            self._advance(site, z_core)
        self._mirror()

    def fits(self) -> bool:
        """Whether another sweep, which may widen each bond by half, has room for its frames and work arrays."""
        sizes = [1.5 * max(len(x), x.shape[2]) for x in self.x]
        frames = sum(2 * size**2 * len(core) for size, core in zip(sizes, self._cores))
        work = max(
            4 * size * max(size, EXACT_RANK) * len(core) * core.shape[1] for size, core in zip(sizes, self._cores)
        )
        return 8 * (frames + work) < free_memory()

    def solution(self) -> Train:
        return trains.mirror(self.x) if self.mirrored else list(self.x)


def _rescaled(train: Sequence[np.ndarray], scales: Sequence[np.ndarray], power: int) -> Train:
    return [core * scale[:, None] ** power for core, scale in zip(train, scales)]


def solve(
    operator: Sequence[np.ndarray],
    rhs: Train,
    truncation: Truncation,
    scales: Sequence[np.ndarray] | None = None,
    report: Callable[[Sweep], None] | None = None,
) -> Solution:
    """Solve until |A x - b| <= tol |b|, with no bond above the cap. Returns the best train found.

    ``scales`` gives, per site, the unit in which the sweeps hold each value. It changes the projections,
    not the system: the solution and its residual are in the basis of the arguments.
    """
    size, tol = trains.norm(rhs), truncation.relative()
    if size == 0:
        return Solution([np.zeros((1, core.shape[1], 1)) for core in rhs], 0.0, True, "b is zero", ())
    scales = scales or [np.ones(core.shape[1]) for core in rhs]
    scaled = [core * (scale / scale[:, None])[:, :, None] for core, scale in zip(operator, scales)]
    scaled_rhs = trains.orthogonalise(_rescaled(rhs, scales, -1))
    guess = trains.rounded(scaled_rhs, 1e-12, truncation.max_bond)[0]
    sweeper, unit = (
        _Sweeper(scaled, scaled_rhs, guess, truncation.max_bond),
        float(np.linalg.norm(scaled_rhs[-1])),
    )

    sweeps: list[Sweep] = []
    best, best_residual, stalled, margin = guess, math.inf, 0, 1 / math.sqrt(len(rhs))
    while len(sweeps) < MOST_SWEEPS and best_residual > tol and stalled < _PATIENCE:
        # Early sweeps work in poor frames, where solving to the final tolerance would only buy rank.
        goal = max(tol, min(best_residual, 1.0) / 30)
        sweeper.sweep(margin * goal * unit)
        train = _rescaled(sweeper.solution(), scales, 1)
        residual = residual_norm(operator, train, rhs) / size
        sweeps.append(Sweep(residual, tuple(trains.bonds(train))))
        if report is not None:
            report(sweeps[-1])
        stalled = 0 if residual < 0.9 * best_residual else stalled + 1
        if residual > 0.7 * best_residual:
            margin /= 2  # the local residuals see only part of what a cut costs
        if residual < best_residual:
            best, best_residual = train, residual
        if not (math.isfinite(residual) and sweeper.fits()):
            break

    cause = STALLED if len(sweeps) < MOST_SWEEPS else "it ran out of sweeps"
    if not sweeper.fits():
        cause = "larger bonds would not fit in memory"
    elif sweeper.capped:
        cause = f"the bonds hit the cap of {truncation.max_bond}"
    return conclusion(best, best_residual, tol, sweeps, cause)


def conclusion(train: Train, residual: float, tol: float, sweeps: Sequence[Sweep], cause: str) -> Solution:
    """The solution with its verdict. ``cause`` says why the sweeps ended, in case that was too early."""
    message = f"converged in {len(sweeps)} sweeps to a residual of {residual:.2e}"
    if not (converged := residual <= tol):
        message = (
            f"did not converge: {cause}; the best residual in {len(sweeps)} sweeps "
            f"was {residual:.2e}, against tol {tol:.2g}"
        )
    return Solution(train, residual, converged, message, tuple(sweeps), not converged and cause == STALLED)
