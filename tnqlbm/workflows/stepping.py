"""Drive a run to its end: progress, checkpoints, and stopping on a signal."""

from __future__ import annotations

import dataclasses
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tnqlbm.analysis.history import History
from tnqlbm.analysis.result import Result
from tnqlbm.analysis.run import Run, check_fits
from tnqlbm.analysis.settings import Settings
from tnqlbm.checks import DivergenceError, InputError, TooLargeError
from tnqlbm.engines.history_system import solve_system
from tnqlbm.engines.tuning import tuned
from tnqlbm.files import checkpoints
from tnqlbm.physics.flow import Flow
from tnqlbm.tensors.amen import Sweep

# Called with what is being done, how much of it is, and how much there is to do if that is known.
Progress = Callable[[str, int, int | None], None]


class Store(NamedTuple):
    """Where and how often to write checkpoints, and whether to ignore one that is there."""

    path: Path
    seconds: float
    restart: bool


def solve(flow: Flow, settings: Settings, progress: Progress | None) -> History:
    sweeps: list[Sweep] = []

    def report(sweep: Sweep) -> None:
        sweeps.append(sweep)
        if progress is not None:
            progress(
                f"sweep {len(sweeps)}: residual {sweep.residual:.2e}, bond {max(sweep.bonds)}",
                len(sweeps),
                None,
            )

    with tuned():
        found, sites = solve_system(flow, settings.order, settings.steps, settings.truncation, report)
    facts = (found.residual, found.converged, found.message, found.sweeps)
    return History(flow, settings.order, settings.steps, found.train, sites, *facts)


@contextmanager
def _deferred_signals(wanted: bool) -> Iterator[list[int]]:
    """Collect Ctrl-C and SIGTERM, so that the step can end first. A second signal acts at once."""
    caught: list[int] = []
    if not wanted or threading.current_thread() is not threading.main_thread():
        yield caught
        return

    def note(number: int, _frame: object) -> None:
        if caught:
            raise _stop(number)
        caught.append(number)

    previous = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _stop(number: int) -> BaseException:
    return KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)


def _differences(flow: Flow, settings: Settings, stored: checkpoints.Checkpoint) -> list[str]:
    changed = [
        f"the flow's {f.name}"
        for f in dataclasses.fields(flow)
        if getattr(flow, f.name) != getattr(stored.flow, f.name)
    ]
    old, new = (vars(s) | vars(s.truncation) for s in (stored.settings, settings))
    return changed + [
        f"{name} (was {old[name]}, now {new[name]})"
        for name in old
        if name not in ("steps", "truncation") and old[name] != new[name]
    ]


def _start(flow: Flow, settings: Settings, progress: Progress | None, store: Store | None) -> Run:
    check_fits(flow, settings)
    if settings.method == "solve":
        started = time.perf_counter()
        history = solve(flow, settings, progress)
        seconds = time.perf_counter() - started
        run = Run(flow, settings, history)
        run.seconds = seconds
        return run
    if store is None or store.restart or not store.path.exists():
        return Run(flow, settings)
    checkpoint = store.path
    stored = checkpoints.peek(checkpoint)
    if changed := _differences(flow, settings, stored):
        raise InputError(f"the checkpoint {checkpoint} is of another run; it differs in {', '.join(changed)}")
    if stored.done > settings.steps:
        raise InputError(f"the checkpoint {checkpoint} is at step {stored.done}, past the {settings.steps} asked for")
    run = Run(flow, settings)
    checkpoints.restore(run, checkpoint)
    return run


def execute(
    flow: Flow,
    settings: Settings,
    progress: Progress | None = None,
    observer: Callable[[Run], None] | None = None,
    store: Store | None = None,
) -> Result:
    """Run to ``settings.steps``, calling ``observer`` after each step. An existing checkpoint is continued."""
    label = str(settings) if settings.method != "solve" else "reading the history"
    with tuned(), np.errstate(over="ignore", invalid="ignore"):  # the run reports overflow itself
        run = _start(flow, settings, progress, store)
        if observer is None:
            run.skip_to_end()
        with _deferred_signals(store is not None) as caught:
            saved = time.monotonic()
            while run.done < settings.steps:
                try:
                    run.advance()
                except DivergenceError as error:
                    error.result = dataclasses.replace(run.result(), converged=False, warnings=(str(error),))
                    raise
                except TooLargeError as error:
                    raise TooLargeError(f"at step {run.done + 1}, {error}") from None
                if observer is not None:
                    observer(run)
                if progress is not None:
                    progress(label, run.done, settings.steps)
                if store and (caught or run.done == settings.steps or time.monotonic() - saved >= store.seconds):
                    checkpoints.write(run, store.path)
                    saved = time.monotonic()
                    if caught:
                        raise _stop(caught[0])
        return run.result()
