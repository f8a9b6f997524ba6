"""Drive the solver: progress, checkpoints, a first guess, and reading its history as a result."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Sequence

import numpy as np

from tnqlbm.analysis.history import History
from tnqlbm.analysis.recorder import BlowUp, Recorder
from tnqlbm.analysis.result import Result
from tnqlbm.analysis.settings import Settings
from tnqlbm.checks import InputError
from tnqlbm.engines.step import Step
from tnqlbm.files import checkpoints
from tnqlbm.files.netcdf import Groups
from tnqlbm.physics.flow import Flow
from tnqlbm.solver.factored import Factored, Sweep
from tnqlbm.solver.rounds import solve_system
from tnqlbm.system.signals import intercepted
from tnqlbm.system.threads import tuned
from tnqlbm.workflows.callbacks import Observer, Progress
from tnqlbm.workflows.run import diverged
from tnqlbm.workflows.store import Store


def _first_guess(flow: Flow, settings: Settings, start: History | Result) -> list[Factored]:
    history = start.history if isinstance(start, Result) else start
    if not isinstance(history, History):
        raise InputError("start must be a History, or a result that has one")
    ours = {"flow": flow, "steps": settings.steps, "background": settings.background}
    if changed := [name for name, value in ours.items() if getattr(history, name) != value]:
        raise InputError(f"start is the history of another system: it differs in its {' and '.join(changed)}")
    return history._parts()


def _state(history: Factored, sweeps: Sequence[Sweep]) -> Groups:
    clock = {"done": np.array(len(sweeps)), "sweeps": np.array([[s.residual, *s.bonds] for s in sweeps])}
    return {"clock": clock, "history": history.arrays()}


def solve(
    flow: Flow,
    settings: Settings,
    progress: Progress | None = None,
    store: Store | None = None,
    start: History | Result | None = None,
) -> History:
    """An existing checkpoint is continued, and takes precedence over ``start``."""
    unsaved: list[tuple[Factored, Sequence[Sweep]]] = []

    def report(history: Factored, sweeps: Sequence[Sweep], remark: str) -> None:
        unsaved[:] = [(history, tuple(sweeps))]
        if store:
            store.keep(flow, settings, lambda: _state(*unsaved[0]), now=False)
        if progress is not None:
            text = f"sweep {len(sweeps)}: residual {sweeps[-1].residual:.2e}, bond {max(sweeps[-1].bonds)}"
            progress(text + (f"; {remark}" if remark else ""), len(sweeps), None)

    with tuned(), np.errstate(over="ignore", invalid="ignore"), intercepted(lambda: False):
        guess, earlier = [] if start is None else _first_guess(flow, settings, start), []
        if store and store.resumable(flow, settings):
            groups = checkpoints.read(store.path)
            guess = [Factored.from_arrays(groups["history"])]
            earlier = [Sweep(float(row[0]), tuple(map(int, row[1:]))) for row in groups["clock"]["sweeps"]]
        try:
            step = Step(flow, settings.background)
            found = solve_system(step, settings.order, settings.steps, settings.truncation, guess, earlier, report)
        finally:  # a sweep can take minutes, so a signal does not wait for its end
            if store and unsaved:
                store.keep(flow, settings, lambda: _state(*unsaved[0]), now=True)
    return History(flow, settings.order, settings.steps, *found, background=settings.background)


def read(
    history: History, settings: Settings, seconds: float, progress: Progress | None, observer: Observer | None
) -> Result:
    """Go through a solved history, as far as anything is to be recorded of it."""
    now, started = 0, time.perf_counter()
    recorder = Recorder(history.flow, settings, lambda: history.populations(now).ravel())

    def result() -> Result:
        fields = recorder.fields()
        fields["warnings"] += () if history.converged else (f"the solver {history.message}",)
        return Result(
            flow=history.flow,
            settings=settings,
            bonds=np.array([history._bonds()], np.int32),
            discarded_weight=np.array([math.nan]),
            stored_numbers=np.array([history.stored_numbers], np.int64),
            seconds=seconds,
            reference_seconds=time.perf_counter() - started,
            converged=history.converged,
            history=history,
            **fields,
        )

    stride = 1 if recorder.every_step or observer else settings.snapshot_interval or settings.steps
    for now in [*range(stride, settings.steps, stride), settings.steps]:
        try:
            recorder.observe(now, {})
        except BlowUp as blow_up:
            error = diverged(recorder, blow_up, 0.0)
            error.result = dataclasses.replace(result(), converged=False, warnings=(str(error),))
            raise error from None
        if observer is not None:
            observer(recorder)
        if progress is not None:
            progress("reading the history", now, settings.steps)
    return result()
