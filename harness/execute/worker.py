"""A process that runs one cell at a time, so that a crash or a hang costs that cell alone."""

import math
import os
import shutil
import signal
import threading
import time
from collections import OrderedDict
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import joblib
from joblib.externals.loky import ProcessPoolExecutor, process_executor

from harness.measure.cells import Cell, Outcome, Problem

_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
_KEPT_PROBLEMS, _KEPT_BYTES = 16, 100e6
_problems: OrderedDict[Path, Problem] = OrderedDict()


class Worker:
    """If the parent dies, the process removes `scratch` and exits."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._executor: Any = None
        self._started: Any = None
        self._lock = threading.Lock()
        self._closed = False

    def start(self) -> None:
        with self._lock:
            if self._closed:
                raise CancelledError
            if self._executor is None:
                self._executor = ProcessPoolExecutor(
                    1, initializer=_prepare, initargs=(os.getpid(), self._scratch), env=_ONE_THREAD
                )
                with _interrupts_held():
                    self._started = self._executor.submit(_ready)

    def run(self, problem: Path | None, cell: Cell, time_limit: float) -> Outcome:
        for _ in range(2):  # One death may be no fault of the cell's.
            try:
                self.start()
                executor = self._executor
                self._started.result()
                outcome: Outcome = executor.submit(_run, problem, cell).result(time_limit)
                return outcome
            except TimeoutError:
                self._stop()
                return Outcome("failed", f"it ran past the time limit; time_limit={time_limit:g} s")
            except (BrokenExecutor, RuntimeError, AttributeError):
                if self._closed:
                    raise CancelledError from None
                self._stop()
        return Outcome("failed", "its worker process died twice: a crash, or out of memory")

    def close(self) -> None:
        self._closed = True
        self._stop()

    def _stop(self) -> None:
        with self._lock:
            executor, self._executor = self._executor, None
        if executor is not None:
            for process in list((executor._processes or {}).values()):
                with suppress(OSError):
                    os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
            executor.shutdown(wait=True, kill_workers=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A child inherits the mask, so Ctrl-C reaches the parent alone, which then stops it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def _prepare(parent: int, scratch: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    # loky would take the samplers that a worker keeps for a leak, and restart it.
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _ready() -> None:
    """Import before the clock of the first cell starts."""
    import mechanisms.registry  # noqa: F401


def _run(path: Path | None, cell: Cell) -> Outcome:
    from harness.measure.run_cell import run_cell

    outcome = run_cell(None if path is None else _problem(path), cell)
    if path is not None and cell.entrant and cell.entrant.plugin and outcome.status == "failed":
        del _problems[path]  # The plug-in may have tampered with the workload.
    return outcome


def _problem(path: Path) -> Problem:
    """Arrays are mapped read-only, so all workers share one copy. The file is this run's own."""
    if path not in _problems:
        sizes = {kept: kept.stat().st_size for kept in [*_problems, path]}
        while _problems and (len(sizes) > _KEPT_PROBLEMS or sum(sizes.values()) > _KEPT_BYTES):
            del sizes[_problems.popitem(last=False)[0]]
        _problems[path] = joblib.load(path, mmap_mode="r")
    _problems.move_to_end(path)
    return _problems[path]
