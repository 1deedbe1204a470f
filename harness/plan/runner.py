"""Runs a plan to its end, reusing cached cells and storing each new one as it finishes."""

import json
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, replace
from datetime import UTC, datetime
from importlib.util import find_spec

from tqdm import tqdm

from harness.analysis.results import Results
from harness.execute.local import Backend, LocalBackend
from harness.measure.cells import Cell, Outcome
from harness.plan.planner import Plan
from harness.plan.settings import Config
from harness.problems.identity import code_digest, digest
from harness.store import provenance, runs
from mechanisms.support.errors import InputError

Say = Callable[[str], None]


@contextmanager
def measured(plan: Plan, command: str, say: Say, *, progress: bool) -> Iterator[Results]:
    """The stored run. Its folder stays locked while the caller writes tables and figures."""
    config = plan.config
    manifest = {
        "question": config.question,
        "command": command,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "seed": config.seed,
        "code": code_digest(),
        "versions": provenance.versions(),
        "environments": plan.scope.environments,
        "hardware": provenance.hardware(),
        "inputs": plan.scope.hashes,
        "notes": plan.scope.notes,
        "domains": plan.scope.domains,
        "config": json.loads(json.dumps(config.model_dump(by_alias=True), default=repr)),
        "measures": {
            each.name: {"higher_is_better": each.higher_is_better, "key": digest(each)}
            for each in plan.measures
        },
        "searches": [asdict(search) for search, _ in plan.searches],
    }
    with runs.locked(config.folder, say):
        reused, ran = _execute(plan, runs.RunWriter(config.folder, manifest, say), progress)
        say(f"{config.name}: ran {ran} cells, and reused {reused} from the cache.")
        results = Results(runs.read_run(config.folder))
        yield results
    entered = results.cells[results.cells.mechanism.notna()]
    if len(entered) and (entered.status == "skipped").all():
        reason = f"{entered.mechanism.iloc[0]}: {entered.reason.iloc[0]}"
        raise InputError(
            f"no mechanism of the grid applies to this workload and dataset ({reason})"
        )


def check_backend(config: Config) -> None:
    if config.backend.name == "dask" and not config.backend.address:
        raise InputError("backend.address is required, as in backend.address=tcp://127.0.0.1:8786")
    if config.backend.name == "dask" and not find_spec("distributed"):
        raise InputError('backend=dask needs the extra: pip install ".[dask]"')


def _backend(plan: Plan) -> Backend:
    config = plan.config
    if config.backend.name == "local":
        return LocalBackend(plan.problems, jobs=config.workers, time_limit=config.time_limit)
    from harness.execute.cluster import DaskBackend

    address, wait = str(config.backend.address), config.backend.wait
    return DaskBackend(plan.problems, address=address, time_limit=config.time_limit, wait=wait)


def _execute(plan: Plan, writer: runs.RunWriter, progress: bool) -> tuple[int, int]:
    """How many cells were reused, and how many were run. No worker starts until one is needed."""
    outcomes: dict[str, Outcome] = {}
    lock, backend, ran = threading.Lock(), None, 0

    def deliver(cell: Cell, outcome: Outcome) -> None:
        with lock:
            if outcome.status != "failed":
                writer.cache.put(cell.key, outcome)
            outcomes[cell.key] = replace(outcome, files=())
            bar.update()

    with ExitStack() as stack:
        while True:
            cells = plan.wanted(outcomes)
            new = {cell.key: cell for cell in cells if cell.key not in outcomes}
            if not new:
                break
            writer.announce(cells)
            for key, cell in new.items():
                if cached := writer.cache.get(key, cell.describe()):
                    outcomes[key] = cached
            if pending := [cell for key, cell in new.items() if key not in outcomes]:
                if backend is None:
                    shape = "measuring {bar:30} {n}/{total} cells, {elapsed}"
                    bar = stack.enter_context(
                        tqdm(
                            total=len(pending), bar_format=shape, leave=False, disable=not progress
                        )
                    )
                    backend = stack.enter_context(closing(_backend(plan)))
                bar.total = ran = ran + len(pending)
                backend.run(pending, deliver)
    writer.finish(cells, outcomes)
    return len(outcomes) - ran, ran
