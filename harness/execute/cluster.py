"""The Dask backend. Workloads and plug-ins travel with the work, so no disk is shared."""

import asyncio
import io
import logging
import pickle
import shutil
import tempfile
import time
import uuid
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import joblib
from distributed import Client, KilledWorker, WorkerPlugin, get_worker
from distributed import wait as wait_for

from harness.execute.batches import batches
from harness.execute.local import Deliver, Problems
from harness.execute.worker import Worker
from harness.measure.cells import Cell, Outcome
from harness.problems.identity import code_digest
from mechanisms.support.errors import InputError

# A Dask worker's address, and one of its threads. Each slot has a process, which keeps its noise.
Slot = tuple[str, int]
_MOST_DEATHS = 2


class Station(WorkerPlugin):  # type: ignore[misc, unused-ignore]
    """One run's processes and files on one Dask worker. Workers that join later get it too."""

    def __init__(self, files: dict[str, bytes]) -> None:
        self._files = files

    def setup(self, worker: Any) -> None:
        self.scratch = Path(tempfile.mkdtemp(prefix="jlbench-"))
        self.workers: dict[Slot, Worker] = {}
        while self._files:
            key, content = self._files.popitem()
            (self.scratch / key).write_bytes(content)

    def teardown(self, worker: Any) -> None:
        for process in self.workers.values():
            process.close()
        shutil.rmtree(self.scratch, ignore_errors=True)


def _run(station_name: str, slot: Slot, code: str, pickled: bytes, time_limit: float) -> Outcome:
    if code != code_digest():
        reason = "a Dask worker has another version of jlbench, numpy, scipy, numba or cvxpy"
        return Outcome("failed", reason)
    station, cell = get_worker().plugins[station_name], pickle.loads(pickled)
    worker: Worker = station.workers.setdefault(slot, Worker(station.scratch))
    return worker.run(station.scratch / cell.problem if cell.problem else None, cell, time_limit)


class DaskBackend:
    def __init__(self, problems: Problems, *, address: str, time_limit: float, wait: float) -> None:
        self._time_limit, self._name = time_limit, f"jlbench-{uuid.uuid4().hex}"
        self._address, self._wait = address, wait
        for name in ("distributed", "distributed.client"):  # They log tracebacks.
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self._client = Client(address, timeout=wait, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(f"backend.address: no Dask scheduler answered at {address}") from None
        try:
            self._client.wait_for_workers(1, timeout=wait)
        except TimeoutError:
            self._client.close()
            raise InputError(
                f"the Dask cluster had no worker within backend.wait={wait:g} s"
            ) from None
        files = {}
        for key, build in problems.items():
            buffer = io.BytesIO()
            joblib.dump(build(), buffer)
            files[key] = buffer.getvalue()
        try:
            self._client.register_plugin(Station(files), name=self._name)
        except Exception as error:
            self.close()
            raise InputError(f"the Dask workers need jlbench installed: {error}") from None

    def run(self, cells: Sequence[Cell], deliver: Deliver) -> None:
        """Each slot works through a batch, one task for each cell. Slots may come and go."""
        waiting = deque(deque(batch) for _, batch in batches(cells, max(1, len(self._slots()))))
        running: dict[Any, tuple[Slot, deque[Cell]]] = {}
        last_seen, deaths = time.monotonic(), Counter[str]()
        while waiting or running:
            if slots := self._slots():
                last_seen = time.monotonic()
            elif time.monotonic() > last_seen + self._wait:
                raise _lost(f"the Dask cluster had no worker for backend.wait={self._wait:g} s")
            for slot in sorted(slots - {slot for slot, _ in running.values()})[: len(waiting)]:
                batch = waiting.popleft()
                running[self._submit(slot, batch[0])] = slot, batch
            self._pause(list(running))
            for future, (slot, batch) in list(running.items()):
                outcome = self._outcome(future)
                if outcome is None and slot in slots:
                    continue
                del running[future]
                if outcome is None:
                    deaths[batch[0].key] += 1
                    if deaths[batch[0].key] == _MOST_DEATHS:
                        outcome = Outcome("failed", "the Dask workers that ran it kept dying")
                if outcome is not None:
                    deliver(batch.popleft(), outcome)
                if batch and slot in slots:
                    running[self._submit(slot, batch[0])] = slot, batch
                elif batch:
                    waiting.append(batch)

    @contextmanager
    def _connected(self) -> Iterator[Any]:
        try:
            with self._client.as_current():
                yield self._client
        except (Exception, CancelledError, asyncio.CancelledError) as error:
            gone = isinstance(error, OSError | CancelledError) or self._client.status != "running"
            cause = "was lost" if gone else f"failed ({type(error).__name__}: {error})"
            raise _lost(f"the Dask scheduler at {self._address} {cause}") from None

    def _slots(self) -> set[Slot]:
        with self._connected() as client:
            threads = client.nthreads(callback_timeout=self._wait)
        return {(address, i) for address, count in threads.items() for i in range(count)}

    def _submit(self, slot: Slot, cell: Cell) -> Any:
        # Pickled here, as Dask would take a dataclass apart. The task is pinned: `run` moves
        # it if its worker dies, as Dask would leave it waiting when that was the only one.
        work = (self._name, slot, code_digest(), pickle.dumps(cell), self._time_limit)
        with self._connected() as client:
            return client.submit(_run, *work, workers=slot[0], pure=False)

    def _pause(self, futures: list[Any]) -> None:
        with self._connected(), suppress(TimeoutError):
            if futures:
                wait_for(futures, 1, "FIRST_COMPLETED")
            else:
                time.sleep(0.2)

    def _outcome(self, future: Any) -> Outcome | None:
        """None until it is here. A finished result can still be lost with its worker."""
        with self._connected(), suppress(KilledWorker, TimeoutError):
            outcome: Outcome | None = future.result(self._wait) if future.done() else None
            return outcome
        return None

    def close(self) -> None:
        with suppress(Exception):  # The scheduler may be gone already.
            self._client.unregister_worker_plugin(self._name)
        with suppress(Exception):
            self._client.close(timeout=5)


def _lost(what: str) -> ConnectionError:
    return ConnectionError(f"{what}. Finished cells are kept: run the same command to resume")
