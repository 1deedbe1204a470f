"""Runs a plan to its end, reusing cached cells and storing each new one as it finishes."""

import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

import joblib
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from harness.analysis.complexity import SKIPPED
from harness.analysis.intervals import Point, headline
from harness.execute.local import Backend, LocalBackend, Problems
from harness.execute.sweep import Plan
from harness.measure.cells import Cell, Outcome
from harness.store.runs import RunWriter
from mechanisms.checks import one_of, positive, whole
from mechanisms.errors import InputError


def job_count(config: Mapping[str, Any]) -> int:
    jobs = config["jobs"]
    return int(joblib.cpu_count()) if jobs in (None, -1) else whole("jobs", jobs)


def backend_factory(config: Mapping[str, Any]) -> Callable[[Problems], Backend]:
    """Checks the settings now; nothing starts until a cell needs it."""
    jobs, limit = job_count(config), positive("time_limit", config["time_limit"])
    settings = config["backend"]
    if one_of("backend", settings["name"], ("local", "dask")) == "local":
        return lambda problems: LocalBackend(problems, jobs=jobs, time_limit=limit)
    address, wait = settings.get("address"), positive("backend.wait", settings.get("wait"))
    if not address:
        raise InputError("backend.address is required, as in backend.address=tcp://127.0.0.1:8786")
    try:
        from harness.execute.cluster import DaskBackend
    except ImportError:
        raise InputError('backend=dask needs the extra: pip install ".[dask]"') from None
    return lambda problems: DaskBackend(problems, address=address, time_limit=limit, wait=wait)


def wanted_cells(
    plan: Plan, outcomes: Mapping[str, Outcome], points: dict[str, Point]
) -> list[Cell]:
    """The plan's own cells, and those that its searches have reached so far."""
    cells = list(plan.cells)
    for search, cell_at in plan.searches:

        def point(n: int, cell_at: Callable[[int], Cell] = cell_at) -> Point | None:
            cells.append(cell := cell_at(n))
            outcome = outcomes.get(cell.key)
            if outcome is None or outcome.status != "ok":
                return SKIPPED if outcome and outcome.status == "skipped" else None
            if cell.key not in points:
                points[cell.key] = headline(outcome.trials, outcome.facts["sampler"] == "mcmc")
            return points[cell.key]

        search.solve(point)
    return cells


def execute(
    plan: Plan, writer: RunWriter, make_backend: Callable[[Problems], Backend], console: Console
) -> tuple[int, int]:
    """Returns how many cells were reused, and how many were run."""
    outcomes: dict[str, Outcome] = {}
    points: dict[str, Point] = {}
    lock, backend, ran = threading.Lock(), None, 0
    columns = ("measuring", BarColumn(), MofNCompleteColumn(), "cells", TimeElapsedColumn())
    with ExitStack() as stack:
        quiet = not console.is_terminal
        progress = stack.enter_context(
            Progress(*columns, console=console, transient=True, disable=quiet)
        )
        bar = progress.add_task("", total=0)

        def deliver(cell: Cell, outcome: Outcome) -> None:
            with lock:
                if outcome.status != "failed":
                    writer.cache.put(cell.key, outcome)
                outcomes[cell.key] = outcome
                progress.advance(bar)

        while True:
            cells = wanted_cells(plan, outcomes, points)
            new = {cell.key: cell for cell in cells if cell.key not in outcomes}
            if not new:
                break
            writer.announce(cells)
            for key, cell in new.items():
                if cached := writer.cache.get(key, cell.describe()):
                    outcomes[key] = cached
            if pending := [cell for key, cell in new.items() if key not in outcomes]:
                if backend is None:
                    backend = make_backend(plan.problems)
                    stack.callback(backend.close)
                ran += len(pending)
                progress.update(bar, total=ran)
                backend.run(pending, deliver)
    writer.finish(cells, outcomes)
    return len(outcomes) - ran, ran
