"""What a run returns."""

from __future__ import annotations

import html
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mpo_builders import Register, Site, qubit_sites, to_mps
from tnqlbm.analysis.history import History, as_chain
from tnqlbm.analysis.settings import COMPRESSED, Settings
from tnqlbm.checks import InputError, size_text
from tnqlbm.engines.assembly import SharedState, assembled_sites
from tnqlbm.physics.flow import Flow
from tnqlbm.tensors.truncation import ROUND_OFF

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductState

DOUBTFUL = 0.1  # a measured bond error above this share of the Carleman error discredits it
ROUGHLY_DOUBTFUL = 0.3  # the same for the rough estimate, which usually errs on the high side


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A finished run. Fields are in lattice units and zero on solid nodes; series run over steps 1, 2, ...

    Attributes
    ----------
    velocity, pressure
        At the last step: (*grid, D) and the shape of the grid.
    reference_velocity, errors
        The nonlinear LBM at the last step, and the relative velocity error against it at every step.
        None if the comparison was off.
    bonds, discarded_weight, stored_numbers
        Per step: the bond at every cut, the squared relative norm that all cuts dropped, and the numbers
        held. A solved history has one row for all steps.
    force_coefficients, reference_force_coefficients
        (steps, D): the force on the obstacles over U^2 L^(D-1) / 2. None without obstacles.
    snapshot_steps, velocity_snapshots, pressure_snapshots
        The fields at each multiple of ``snapshot_interval``, from step 0 on.
    bond_error
        The error bar of a run with ``accuracy``: an estimate of its distance from the untruncated
        recurrence. Otherwise None.
    rough_bond_error
        An order-of-magnitude guess at that distance from the discarded weight; None if there is no basis.
    seconds, reference_seconds
        Time in the method, set-up included, and in the comparison.
    warnings
        Every reason found to doubt the numbers.
    """

    flow: Flow
    settings: Settings
    steps: int
    velocity: np.ndarray
    pressure: np.ndarray
    bonds: np.ndarray
    discarded_weight: np.ndarray
    stored_numbers: np.ndarray
    seconds: float
    reference_seconds: float = 0.0
    reference_velocity: np.ndarray | None = None
    errors: np.ndarray | None = None
    force_coefficients: np.ndarray | None = None
    reference_force_coefficients: np.ndarray | None = None
    snapshot_steps: np.ndarray | None = None
    velocity_snapshots: np.ndarray | None = None
    pressure_snapshots: np.ndarray | None = None
    bond_error: float | None = None
    rough_bond_error: float | None = None
    converged: bool = True
    warnings: tuple[str, ...] = ()
    history: History | None = None
    _state: SharedState | None = field(default=None)

    @property
    def carleman_error(self) -> float:
        """The largest relative velocity error against the nonlinear LBM; NaN if the comparison was off."""
        return math.nan if self.errors is None else float(self.errors.max(initial=0.0))

    @property
    def max_bond(self) -> int:
        """The largest bond reached; 0 for a method that has none."""
        return int(self.bonds.max(initial=0))

    def _coefficient(self, component: int) -> np.ndarray:
        if self.force_coefficients is None or component >= self.flow.dimensions:
            raise InputError("drag needs an obstacle, and lift also a second dimension")
        return self.force_coefficients[:, component]

    @property
    def drag(self) -> np.ndarray:
        """The drag coefficient, along x, at every step."""
        return self._coefficient(0)

    @property
    def lift(self) -> np.ndarray:
        """The lift coefficient, along y, at every step."""
        return self._coefficient(1)

    def carleman_vector(self) -> tuple[MatrixProductState, tuple[Site, ...]]:
        """The last Carleman vector of an ``mps`` run as a quimb MPS, and what its sites stand for."""
        if self._state is None:
            raise InputError(f"only an 'mps' run holds its Carleman vector, not {self.settings.method!r}")
        sites = assembled_sites(Register(self.flow.grid), self.settings.order)
        return to_mps(as_chain(self._state.vector(ROUND_OFF)[0]), sites), qubit_sites(sites)

    def summary(self) -> dict[str, Any]:
        """The run in plain values, ready for JSON or a table. What does not apply is None."""
        settings, error = self.settings, self.carleman_error
        compressed, forces = settings.method in COMPRESSED, self.force_coefficients
        return {
            "flow": self.flow.name,
            "re": float(f"{self.flow.re:.12g}"),
            "grid": list(self.flow.grid),
            "order": None if settings.method == "lbm" else settings.order,
            "method": settings.method,
            "tol": settings.truncation.tol if compressed else None,
            "cap": settings.truncation.max_bond,
            "steps": self.steps,
            "carleman_error": error if math.isfinite(error) else None,
            "bond_error": None if self.bond_error == math.inf else self.bond_error,
            "rough_bond_error": self.rough_bond_error,
            "max_bond": self.max_bond,
            "stored_numbers": int(self.stored_numbers.max(initial=0)),
            "velocity_norm": float(np.linalg.norm(self.velocity)),
            # Over the last two steps, because bounce-back can make the force alternate from step to step.
            "drag": float(forces[-2:, 0].mean()) if forces is not None and len(forces) else None,
            "residual": self.history.residual if self.history else None,
            "converged": self.converged,
            "seconds": self.seconds,
            "warnings": list(self.warnings),
        }

    def _rows(self) -> list[tuple[str, str]]:
        summary = self.summary()
        rows = [("flow", str(self.flow)), ("run", f"{self.settings}, {self.steps} steps")]
        if self.errors is not None:
            bar = "" if self.bond_error is None else f" +/- {self.bond_error:.1e} (bond error)"
            rows.append(("Carleman error", f"{self.carleman_error:.4e}{bar}"))
        for label, key, form in (("residual", "residual", ".2e"), ("drag coefficient", "drag", ".5g")):
            if summary[key] is not None:
                rows.append((label, format(summary[key], form)))
        if self.max_bond:
            rows.append(("largest bond", str(self.max_bond)))
        stored = summary["stored_numbers"]
        rows += [("state", f"{stored:,} numbers, {size_text(8 * stored)}"), ("time", f"{self.seconds:.3g} s")]
        return rows + [("warning", warning) for warning in self.warnings]

    def __repr__(self) -> str:
        return "\n".join(f"{label:<17}{text}" for label, text in self._rows())

    def _repr_html_(self) -> str:
        cell = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        return "<table>" + "".join(cell.format(*map(html.escape, row)) for row in self._rows()) + "</table>"
