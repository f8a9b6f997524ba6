"""What a flow is made of: the faces of its box, and the obstacles inside."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tnqlbm.checks import InputError, count, finite, one_of, positive

AXES = "xyz"
Grid = tuple[int, ...]


def _store_vector(owner: object, field: str, name: str) -> None:
    values = getattr(owner, field)
    if np.ndim(values) != 1:
        raise InputError(f"{name} needs one number per axis, not {values!r}")
    object.__setattr__(owner, field, tuple(finite(name, value) for value in values))


@dataclass(frozen=True)
class Wall:
    """A face whose outermost layer of nodes is solid. It may slide in its own plane at ``velocity``."""

    velocity: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        _store_vector(self, "velocity", "a wall's velocity")


@dataclass(frozen=True)
class Inlet:
    """A face where fluid enters at the mean ``velocity``, with a uniform or parabolic ``profile``."""

    velocity: tuple[float, ...]
    profile: str = "uniform"

    def __post_init__(self) -> None:
        _store_vector(self, "velocity", "an inlet's velocity")
        one_of("inlet profile", self.profile, ("uniform", "parabolic"))


@dataclass(frozen=True)
class Outlet:
    """A face where fluid leaves: with zero gradient, or at a fixed ``pressure`` in lattice units."""

    pressure: float | None = None

    def __post_init__(self) -> None:
        if self.pressure is not None:
            object.__setattr__(self, "pressure", finite("an outlet's pressure", self.pressure))


@dataclass(frozen=True)
class Box:
    """The solid nodes with ``start <= index < stop`` along every axis."""

    start: tuple[int, ...]
    stop: tuple[int, ...]

    def __post_init__(self) -> None:
        for name in ("start", "stop"):
            object.__setattr__(self, name, tuple(count(f"a box's {name}", n, 0) for n in getattr(self, name)))

    def check(self, grid: Grid) -> None:
        if not len(self.start) == len(self.stop) == len(grid):
            raise InputError(f"{self} needs {len(grid)} numbers for each corner")
        if not all(low < high <= n for low, high, n in zip(self.start, self.stop, grid)):
            raise InputError(f"{self} is empty or does not fit in the grid {grid}")

    def nodes(self, grid: Grid) -> np.ndarray:
        inside = np.zeros(grid, bool)
        inside[tuple(map(slice, self.start, self.stop))] = True
        return inside


@dataclass(frozen=True)
class Ball:
    """A circle or sphere: the solid nodes whose index is within ``diameter / 2`` of ``centre``."""

    centre: tuple[float, ...]
    diameter: float

    def __post_init__(self) -> None:
        _store_vector(self, "centre", "a ball's centre")
        object.__setattr__(self, "diameter", positive("a ball's diameter", self.diameter))

    def check(self, grid: Grid) -> None:
        if len(self.centre) != len(grid):
            raise InputError(f"{self} needs {len(grid)} numbers for its centre")
        gap = [c - min(max(round(c), 0), n - 1) for c, n in zip(self.centre, grid)]
        if np.linalg.norm(gap) > self.diameter / 2:
            raise InputError(f"{self} covers no node of the grid {grid}")

    def nodes(self, grid: Grid) -> np.ndarray:
        offsets = np.ix_(*(np.arange(n) - c for n, c in zip(grid, self.centre)))
        return np.asarray(sum(offset**2 for offset in offsets) <= (self.diameter / 2) ** 2)


@dataclass(frozen=True, eq=False)
class Mask:
    """The nodes where ``solid``, an array indexed [x, y, z], is true."""

    solid: np.ndarray

    def __post_init__(self) -> None:
        if not np.isin(self.solid, (0, 1)).all():
            raise InputError("a mask may hold only 0 (fluid) and 1 (solid)")
        object.__setattr__(self, "solid", np.array(self.solid, bool))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mask) and np.array_equal(self.solid, other.solid)

    def check(self, grid: Grid) -> None:
        if self.solid.shape != grid:
            raise InputError(f"the mask has shape {self.solid.shape}, but the grid is {grid}")

    def nodes(self, grid: Grid) -> np.ndarray:
        return self.solid


Face = Wall | Inlet | Outlet
Obstacle = Box | Ball | Mask


def face_name(axis: int, side: int) -> str:
    return f"{AXES[axis]}_{('min', 'max')[side]}"


def layer(grid: Grid, axis: int, side: int) -> Box:
    """The outermost nodes on the low (0) or high (1) side of an axis."""
    start, stop = [0] * len(grid), list(grid)
    start[axis] = side * (grid[axis] - 1)
    stop[axis] = start[axis] + 1
    return Box(tuple(start), tuple(stop))
