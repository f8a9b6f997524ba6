"""The entry points for one run."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterable

from tnqlbm.analysis.history import History
from tnqlbm.analysis.result import Result
from tnqlbm.analysis.settings import Settings, check_order, default_tol
from tnqlbm.checks import AccuracyWarning, InputError, finite
from tnqlbm.files import checkpoints
from tnqlbm.files.atomic import PathLike, check_writable
from tnqlbm.physics.flow import Flow, as_flow
from tnqlbm.tensors.truncation import Truncation
from tnqlbm.workflows.settle import first_tol, settle
from tnqlbm.workflows.stepping import Progress, Store, execute, solve


def _warn(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=3)


def _store(path: PathLike, seconds: float, restart: bool) -> Store:
    if finite("checkpoint_seconds", seconds) < 0:
        raise InputError(f"checkpoint_seconds cannot be negative, as {seconds} is")
    return Store(check_writable(path, overwrite=True), seconds, restart)


def simulate(
    flow: Flow,
    order: int = 2,
    method: str = "mps",
    tol: float | None = None,
    max_bond: int | None = None,
    steps: int | None = None,
    *,
    accuracy: float | None = None,
    compare: bool = True,
    snapshot_interval: int | None = None,
    history: bool = False,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = 300.0,
    restart: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Run the Carleman recurrence of a flow, and compare it with the nonlinear LBM.

    Parameters
    ----------
    order
        The Carleman truncation order.
    method
        "mps", "tucker", "solve" or "dense"; or "lbm" for the nonlinear LBM itself.
    tol
        Relative error per truncation, 1e-4 by default. For "solve" it is the residual, 1e-6 by default.
    max_bond
        Cap on every bond.
    steps
        One advection time by default.
    accuracy
        Repeat the run with ever tighter ``tol`` until the bond error is below this fraction of the
        Carleman error, and return that error bar as ``bond_error``.
    compare
        Run the nonlinear LBM alongside. Without it there is no Carleman error.
    snapshot_interval
        Keep the fields at each multiple of this many steps.
    history
        Assemble the history state during an "mps" run. "solve" always returns it.
    checkpoint, checkpoint_seconds
        A file to write at this interval, at the end, and on Ctrl-C or SIGTERM. If it exists, the run goes
        on from it, provided that nothing but ``steps`` has changed.
    restart
        Start from step 0 all the same, and write over the checkpoint.
    progress
        Called as ``progress(label, done, total)``; ``total`` is None for the sweeps of "solve".

    Raises
    ------
    InputError
        For a bad value, or a run that would not fit in memory.
    DivergenceError
        At the step where the run blows up.
    """
    if tol is None:
        tol = default_tol(method) if accuracy is None else first_tol(check_order(order))
    steps = as_flow(flow).steps_for(steps)
    settings = Settings(order, method, Truncation(tol, max_bond), steps, compare, snapshot_interval, history)
    if checkpoint is not None and (method == "solve" or accuracy is not None):
        raise InputError("a checkpoint holds one stepping run: it cannot go with method 'solve' or with accuracy")
    if accuracy is not None:
        result = settle(flow, settings, accuracy, progress)
    else:
        store = None if checkpoint is None else _store(checkpoint, checkpoint_seconds, restart)
        result = execute(flow, settings, progress, store=store)
    _warn(result.warnings)
    return result


def resume(
    checkpoint: PathLike,
    steps: int | None = None,
    *,
    checkpoint_seconds: float = 300.0,
    progress: Progress | None = None,
) -> Result:
    """Go on from a checkpoint, to its run's last step or to ``steps`` steps in all."""
    flow, settings, _ = checkpoints.peek(checkpoint)
    settings = settings if steps is None else dataclasses.replace(settings, steps=steps)
    result = execute(flow, settings, progress, store=_store(checkpoint, checkpoint_seconds, False))
    _warn(result.warnings)
    return result


def solve_history(
    flow: Flow,
    order: int = 2,
    tol: float = 1e-6,
    max_bond: int | None = None,
    steps: int | None = None,
    *,
    progress: Progress | None = None,
) -> History:
    """Solve A Y = b for the whole history as one MPS, until |A Y - b| <= tol |b|.

    The cost grows with the logarithm of the grid and of ``steps``, and with the cube of the bonds. If the
    solver fails, the history has ``converged`` false, and an ``AccuracyWarning`` gives the cause.
    """
    steps = as_flow(flow).steps_for(steps)
    history = solve(flow, Settings(order, "solve", Truncation(tol, max_bond), steps), progress)
    _warn([*flow.doubts(), *([] if history.converged else [f"the solver {history.message}"])])
    return history
