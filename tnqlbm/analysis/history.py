"""The history state Y as one MPS, and what can be read from it without expanding it."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import TYPE_CHECKING

import numpy as np

from mpo_builders import Chain, Register, Site, axis, qubit_sites, to_mps
from mpo_builders.export import qubit_chain
from tnqlbm.checks import InputError, count, require_memory
from tnqlbm.physics.flow import Flow
from tnqlbm.physics.lattice import SOUND_SPEED_SQUARED
from tnqlbm.tensors import trains
from tnqlbm.tensors.amen import Sweep
from tnqlbm.tensors.trains import Train
from tnqlbm.tensors.truncation import ROUND_OFF

if TYPE_CHECKING:
    import pandas as pd
    from quimb.tensor import MatrixProductState


def as_chain(train: Train) -> Chain:
    return Chain([core[:, :, None, :] for core in train])


def _fix(train: Train, sites: Sequence[Site], values: Mapping[str, int]) -> tuple[Train, list[Site]]:
    """Set whole registers to values. Returns the sites that remain."""
    vectors = []
    for site in sites:
        value = values.get(site.register)
        vectors.append(
            None if value is None else np.eye(site.size)[value if site.bit is None else value >> site.bit & 1]
        )
    return trains.contract(train, vectors), [site for site, vector in zip(sites, vectors) if vector is None]


@dataclass(frozen=True, eq=False)
class History:
    """The Carleman vectors at steps 0 to ``steps``, unnormalised and in the paper's basis.

    Attributes
    ----------
    residual
        |A Y - b| / |b| of a solved history; None for one assembled from an ``mps`` run.
    converged, message
        Whether the solver reached its tolerance, and if not, why.
    sweeps
        The solver's residual and bonds after each sweep.
    """

    flow: Flow
    order: int
    steps: int
    _train: Train = field(repr=False)
    _sites: tuple[Site, ...] = field(repr=False)
    residual: float | None = None
    converged: bool = True
    message: str = "assembled from the steps of an mps run"
    sweeps: tuple[Sweep, ...] = field(default=(), repr=False)

    @property
    def mps(self) -> MatrixProductState:
        """Y as a quimb MPS over ``sites``."""
        return to_mps(as_chain(self._train), self._sites)

    @property
    def sites(self) -> tuple[Site, ...]:
        """The register, bit and copy of each site of ``mps``."""
        return qubit_sites(self._sites)

    @property
    def max_bond(self) -> int:
        """The largest bond, with each copy's velocity qubits held as one site."""
        return max(trains.bonds(self._train))

    @property
    def stored_numbers(self) -> int:
        return sum(core.size for core in self._train)

    def _step(self, step: int) -> int:
        if count("the step", step, 0) > self.steps:
            raise InputError(f"step {step} is beyond the history, which ends at {self.steps}")
        return int(step)

    @cached_property
    def _first_block(self) -> tuple[Train, list[Site]]:
        """y_1 at all times. In either site order, what remains is time and one register."""
        later = [site.register == "order" or (site.copy or 1) > 1 for site in self._sites]
        vectors = [np.eye(site.size)[0] if fixed else None for site, fixed in zip(self._sites, later)]
        train = trains.rounded(trains.contract(self._train, vectors), ROUND_OFF)[0]
        return train, [site for site, fixed in zip(self._sites, later) if not fixed]

    def _moments(self, rows: np.ndarray) -> tuple[Train, list[Site]]:
        train, sites = self._first_block
        return [rows @ core if site.register == "velocity" else core for core, site in zip(train, sites)], sites

    def _field(self, rows: np.ndarray, step: int, coarsen: int) -> np.ndarray:
        """(components, *cells): the mean of some moments over cells of ``coarsen`` nodes a side."""
        grid, dropped = self.flow.grid, count("coarsen", coarsen).bit_length() - 1
        if coarsen != 2**dropped or (dropped and coarsen >= min(grid)):
            raise InputError(f"coarsen must be a power of two below the grid's sizes {grid}, not {coarsen}")
        cells = [-(-n // coarsen) for n in grid]
        require_memory(f"a field of {cells} cells", 12 * len(rows) * np.prod(cells, dtype=float), "raise coarsen")
        train, sites = _fix(*self._moments(rows), {"time": self._step(step)})
        fine = [np.ones(2) if site.bit is not None and site.bit < dropped else None for site in sites]
        sums = Register(tuple(cells)).decode(trains.full(trains.contract(train, fine)))
        if coarsen == 1:
            return sums * ~self.flow.solid()
        nodes = [np.minimum(coarsen, n - coarsen * np.arange(size)) for n, size in zip(grid, cells)]
        return sums / reduce(np.multiply.outer, nodes)

    def populations(self, step: int) -> np.ndarray:
        """y_1 at ``step``, as (Q, *grid)."""
        return self._field(np.eye(self.flow.lattice.size), step, 1)

    def velocity(self, step: int, coarsen: int = 1) -> np.ndarray:
        """(*grid, D) in lattice units; or the mean over cells of ``coarsen`` nodes a side, a power of two."""
        return np.moveaxis(self._field(self.flow.lattice.moments[1:], step, coarsen), 0, -1)

    def pressure(self, step: int, coarsen: int = 1) -> np.ndarray:
        """Like ``velocity``, with the shape of the grid."""
        return self._field(SOUND_SPEED_SQUARED * self.flow.lattice.moments[:1], step, coarsen)[0]

    def _steps(self, steps: Iterable[int] | None) -> np.ndarray:
        if steps is None:
            require_memory("a series over all steps", 8 * self.steps, "name the steps that you want")
            return np.arange(self.steps + 1)
        return np.array([self._step(step) for step in steps], int)

    def _in_time(self, train: Train, sites: Sequence[Site], steps: np.ndarray) -> Iterable[np.ndarray]:
        """Batches (steps, left, right) of the product of the time cores."""
        cores = [core.transpose(1, 0, 2) for core, site in zip(train, sites) if site.register == "time"]
        width = max(core[0].size for core in cores)
        for batch in np.array_split(steps, len(steps) * width // 2**22 + 1):
            digits = [batch >> bit & 1 for bit in reversed(range(axis.qubits(self.steps + 1)))]
            yield reduce(np.matmul, (core[digit] for core, digit in zip(cores, digits)))

    def probe(self, node: Sequence[int], steps: Iterable[int] | None = None) -> np.ndarray:
        """The velocity (steps, D) at one node, at all steps or at those given."""
        grid = self.flow.grid
        if len(node) != len(grid) or not all(count("a node's index", i, 0) < n for i, n in zip(node, grid)):
            raise InputError(f"the node {tuple(node)} is not in the grid {grid}")
        chosen, series = self._steps(steps), []
        for row in self.flow.lattice.moments[1:]:
            train, sites = self._moments(row[None])
            sites = [site._replace(size=1) if site.register == "velocity" else site for site in sites]
            train, sites = _fix(train, sites, {"velocity": 0, **dict(zip("xyz", node))})
            if steps is None:
                series.append(trains.full(train)[chosen])
            else:
                series.append(np.concatenate(list(self._in_time(train, sites, chosen))).ravel())
        return np.stack(series, axis=1)

    def kinetic_energy(self, steps: Iterable[int] | None = None) -> np.ndarray:
        """Half the sum of |u|^2 over the nodes, at all steps or at those given."""
        train, sites = self._moments(self.flow.lattice.moments[1:])
        clock = [i for i, site in enumerate(sites) if site.register == "time"]
        # With the cores on both sides orthonormal, the time cores alone carry each slice's norm.
        train = trains.orthogonalise(train)
        train[clock[-1] :] = trains.mirror(trains.orthogonalise(trains.mirror(train[clock[-1] :])))
        batches = self._in_time(train, sites, self._steps(steps))
        return np.concatenate([0.5 * np.square(batch).sum(axis=(1, 2)) for batch in batches])

    def probability(self, block: int | None = None, step: int | None = None) -> float:
        """The chance that measuring the normalised Y finds the order ``block``, the time ``step``, or both."""
        values = {} if step is None else {"time": self._step(step)}
        if block is not None:
            if count("block", block) > self.order:
                raise InputError(f"block {block} is beyond the order {self.order}")
            values["order"] = block - 1
        if not (size := trains.norm(self._train)):
            raise InputError("the history is zero, so it is no quantum state")
        return (trains.norm(_fix(self._train, self._sites, values)[0]) / size) ** 2

    def entanglement(self) -> pd.DataFrame:
        """For each cut of ``mps``: the site on its left, its bond, and its entanglement entropy in bits."""
        import pandas as pd

        train = [core[:, :, 0] for core in qubit_chain(as_chain(self._train), self._sites).cores]
        rows = []
        for cut, site, bond, values in zip(
            itertools.count(), self.sites, trains.bonds(train), trains.singular_values(train)
        ):
            shares = np.square(values[values > 1e-16 * values[0]] / (np.linalg.norm(values) or 1))
            entropy = max(0.0, float(-shares @ np.log2(shares)))
            rows.append((cut, site.register, site.copy, site.bit, bond, entropy))
        table = pd.DataFrame(rows, columns=["cut", "register", "copy", "bit", "bond", "entropy"])
        return table.astype({"copy": "Int64", "bit": "Int64"})
