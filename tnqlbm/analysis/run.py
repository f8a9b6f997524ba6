"""A run in progress: an engine, the nonlinear LBM beside it, and what is recorded at each step."""

from __future__ import annotations

import math
import time
from array import array
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mpo_builders import Register
from tnqlbm.analysis.fields import FieldReader, relative_error
from tnqlbm.analysis.history import History
from tnqlbm.analysis.result import ROUGHLY_DOUBTFUL, Result
from tnqlbm.analysis.settings import Settings
from tnqlbm.checks import DivergenceError, require_memory
from tnqlbm.engines.assembly import Assembler, SharedState, assembled_sites
from tnqlbm.engines.base import Engine, StepRecord
from tnqlbm.engines.dense import DenseEngine
from tnqlbm.engines.fused_basis import FusedBasis
from tnqlbm.engines.nonlinear import NonlinearEngine
from tnqlbm.engines.shared_basis import SharedBasisEngine
from tnqlbm.engines.train_basis import TrainBasis
from tnqlbm.physics.flow import Flow
from tnqlbm.physics.matrices import Matrices
from tnqlbm.tensors import trains

SPEED_LIMIT = 2.0  # lattice units: twice as fast as any population moves
DOUBTFUL_ERROR = "the Carleman error is doubtful"
POPULATION_LIMIT = 100.0  # root mean square per node; a sound run stays below 1
# In the vortex the nonlinear term barely moves the velocity, but an error in y_2 would.
_LEAST_SENSITIVITY = 0.05

ENGINES: dict[str, Callable[[Flow, Settings], Engine]] = {
    "mps": lambda flow, s: SharedBasisEngine(TrainBasis(flow, s.order, s.truncation), s.order, s.truncation),
    "tucker": lambda flow, s: SharedBasisEngine(FusedBasis(flow, s.order, s.truncation), s.order, s.truncation),
    "dense": lambda flow, s: DenseEngine(flow, s.order),
    "lbm": lambda flow, s: NonlinearEngine(Matrices(flow)),
}


class _Replay:
    """Steps through a solved history as if it were an engine."""

    def __init__(self, history: History) -> None:
        self._history, self.now = history, 0

    def step(self) -> StepRecord:
        self.now += 1
        return StepRecord((), 0.0, 0.0, 0)

    def populations(self) -> np.ndarray:
        return self._history.populations(self.now).ravel()

    def first_norm(self) -> float:
        return 0.0  # the solver has judged the history as a whole


def check_fits(flow: Flow, settings: Settings) -> None:
    """Refuse a run whose fields and records would not fit, before any work is done."""
    require_memory(f"one field of {flow}", 4 * flow.size, "use solve_history and read coarsened fields")
    if settings.snapshot_interval is not None:
        entries = 2 * (settings.steps // settings.snapshot_interval + 1) * flow.nodes * (flow.dimensions + 1)
        require_memory("the snapshots", entries, "raise snapshot_interval")


class Run:
    """Call ``advance`` until ``done`` reaches the steps wanted. With ``solved``, it reads that history."""

    def __init__(self, flow: Flow, settings: Settings, solved: History | None = None) -> None:
        self.flow, self.settings, self._solved = flow, settings, solved
        started = time.perf_counter()
        self._engine: Any = _Replay(solved) if solved else ENGINES[settings.method](flow, settings)
        self._assembler = None
        if settings.history and not solved:
            self._assembler = Assembler(Register(flow.grid), settings.truncation)
            self._assembler.append(self._shared_state())
        self.done, self.seconds, self._reference_seconds = 0, time.perf_counter() - started, 0.0
        self._reader = FieldReader(flow)
        self._companions: dict[str, NonlinearEngine] = {}
        compare = settings.compare and settings.method != "lbm"
        if compare or flow.obstacles:
            matrices = Matrices(flow)
        if compare:
            self._companions["reference"] = NonlinearEngine(matrices)
            if settings.method in ("mps", "tucker") and settings.order > 1:
                self._companions["linear"] = NonlinearEngine(matrices, linearised=True)
        if flow.obstacles:
            dynamic_force = flow.speed**2 * flow.length ** (flow.dimensions - 1) / 2
            self._exchange = matrices.momentum_exchange / dynamic_force
            self._driven_force = self._exchange @ matrices.driving
        self._series: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._snapshot()

    def _shared_state(self) -> SharedState:
        basis, cores = self._engine.basis, self._engine.cores
        return SharedState(basis.on_register(True), basis.on_register(False) if cores else [], cores)

    def _snapshot(self) -> None:
        if (interval := self.settings.snapshot_interval) and self.done % interval == 0:
            populations = self._engine.populations()
            self._series["velocity_snapshots"].frombytes(self._reader.velocity(populations).tobytes())
            self._series["pressure_snapshots"].frombytes(self._reader.pressure(populations).tobytes())

    def velocity(self) -> np.ndarray:
        """(D, nodes), now."""
        return self._reader.flat_velocity(self._engine.populations())

    def _blown_up(self, what: str, sign: str) -> DivergenceError:
        return DivergenceError(f"{what} diverged at step {self.done + 1}: {sign}", self.done + 1)

    def _checked_velocity(self, what: str, populations: np.ndarray) -> np.ndarray:
        velocity = self._reader.flat_velocity(populations)
        if not (speed := max(velocity.max(), -velocity.min())) <= SPEED_LIMIT:
            raise self._blown_up(what, f"a velocity reached {speed:.3g} in lattice units; try a smaller u0")
        return velocity

    def advance(self) -> None:
        started, name = time.perf_counter(), f"the run ({self.settings.method})"
        try:
            record = self._engine.step()
        except FloatingPointError as error:
            raise self._blown_up(name, str(error)) from None
        if not self._engine.first_norm() <= POPULATION_LIMIT * math.sqrt(self.flow.nodes):
            raise self._blown_up(name, "the populations grew without bound; try a smaller u0")
        if self._assembler:
            self._assembler.append(self._shared_state())
        stepped = time.perf_counter()
        found = self._observe(name)
        if not self._solved:
            self.seconds += stepped - started
            found |= {"bonds": record.bonds, "cuts": record[1:]}
        for key, values in found.items():
            self._series[key].extend(values)
        self.done += 1
        self._snapshot()
        self._reference_seconds += time.perf_counter() - stepped

    def _observe(self, name: str) -> dict[str, Any]:
        found: dict[str, Any] = {}
        if not (self._companions or self.flow.obstacles or self.settings.method == "lbm"):
            return found
        populations = {"own": self._engine.populations()}
        velocity = self._checked_velocity(name, populations["own"])
        for companion in self._companions.values():
            companion.step()
        if "reference" in self._companions:
            populations["reference"] = self._companions["reference"].populations()
            reference = self._checked_velocity("the nonlinear LBM", populations["reference"])
            found["errors"] = [relative_error(velocity, reference)]
        if "linear" in self._companions:
            linear = self._reader.flat_velocity(self._companions["linear"].populations())
            found["nonlinearity"] = [relative_error(linear, reference)]
        if self.flow.obstacles:
            for key, values in populations.items():
                found[f"force_{key}"] = self._exchange @ values - self._driven_force
        return found

    def skip_to_end(self) -> None:
        """A solved history need not be read step by step if nothing is recorded there."""
        if self._solved and not (self._companions or self.flow.obstacles or self.settings.snapshot_interval):
            self.done = self._engine.now = self.settings.steps

    def _recorded(self, key: str, *shape: int) -> Any:
        return np.array(self._series[key]).reshape(-1, *shape) if self._series.get(key) else None

    def _rough_bond_error(self, cuts: np.ndarray) -> float | None:
        """Cuts add up like a random walk. Those above y_1 reach it only through the nonlinear term."""
        if self.settings.method not in ("mps", "tucker") or "reference" not in self._companions:
            return None
        higher, first = np.sqrt(cuts[:, :2].sum(axis=0))
        return float(higher * max([_LEAST_SENSITIVITY, *self._series.get("nonlinearity", ())]) + first)

    def _doubts(self, errors: np.ndarray | None, rough: float | None) -> list[str]:
        doubts = self.flow.doubts()
        if self._solved and not self._solved.converged:
            doubts.append(f"the solver {self._solved.message}")
        error = math.nan if errors is None else errors.max()
        if error > 1:
            doubts.append(f"the Carleman error is {error:.3g}: the recurrence has left the flow behind")
        if rough is not None and rough > max(ROUGHLY_DOUBTFUL * error, 1e-10):
            doubts.append(
                f"{DOUBTFUL_ERROR}: the discarded weight suggests a bond error of roughly {rough:.0e}, against "
                f"a Carleman error of {error:.1e}; tighten the truncation, or ask for an accuracy"
            )
        return doubts

    def result(self) -> Result:
        flow, settings, history = self.flow, self.settings, self._solved
        if self._assembler:
            sites = assembled_sites(Register(flow.grid), settings.order, self.done)
            history = History(flow, settings.order, self.done, self._assembler.history(), sites)
        if self._solved:
            bonds = np.array([trains.bonds(self._solved._train)])
            cuts = np.array([[math.nan, math.nan, self._solved.stored_numbers]])
        else:
            cuts = np.array(self._series["cuts"]).reshape(-1, 3)
            bonds = np.array(self._series["bonds"]).reshape(self.done, len(self._series["bonds"]) // (self.done or 1))
        populations, reference = self._engine.populations(), self._companions.get("reference")
        errors, rough, interval = (
            self._recorded("errors"),
            self._rough_bond_error(cuts),
            settings.snapshot_interval,
        )
        return Result(
            flow=flow,
            settings=settings,
            steps=self.done,
            velocity=self._reader.velocity(populations),
            pressure=self._reader.pressure(populations),
            bonds=bonds.astype(np.int32),
            discarded_weight=cuts[:, 0] + cuts[:, 1],
            stored_numbers=cuts[:, 2].astype(np.int64),
            seconds=self.seconds,
            reference_seconds=self._reference_seconds,
            reference_velocity=self._reader.velocity(reference.populations()) if reference else None,
            errors=errors,
            force_coefficients=self._recorded("force_own", flow.dimensions),
            reference_force_coefficients=self._recorded("force_reference", flow.dimensions),
            snapshot_steps=np.arange(0, self.done + 1, interval) if interval else None,
            velocity_snapshots=self._recorded("velocity_snapshots", *flow.grid, flow.dimensions),
            pressure_snapshots=self._recorded("pressure_snapshots", *flow.grid),
            rough_bond_error=rough,
            converged=history.converged if history else True,
            warnings=tuple(self._doubts(errors, rough)),
            history=history,
            _state=self._shared_state() if settings.method == "mps" else None,
        )

    def _parts(self) -> dict[str, Any]:
        return {"engine": self._engine, **self._companions} | (
            {"assembler": self._assembler} if self._assembler else {}
        )

    def state(self) -> dict[str, dict[str, np.ndarray]]:
        """Groups of named arrays from which ``restore`` goes on exactly as this run would."""
        clock = {"done": np.array(self.done), "seconds": np.array([self.seconds, self._reference_seconds])}
        series = {key: np.array(values) for key, values in self._series.items() if values}
        return {"clock": clock, "series": series} | {name: part.state() for name, part in self._parts().items()}

    def restore(self, state: Mapping[str, Mapping[str, np.ndarray]]) -> None:
        self.done = int(state["clock"]["done"])
        self.seconds, self._reference_seconds = map(float, state["clock"]["seconds"])
        for key, values in state["series"].items():
            self._series[key] = array("d", values.tobytes())
        for name, part in self._parts().items():
            part.restore(state[name])
