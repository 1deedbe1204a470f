"""The Dask backend. Workloads and plug-ins travel with the work, so no disk is shared."""

import io
import multiprocessing
import shutil
import tempfile
import threading
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import joblib
from distributed import Client, KilledWorker, WorkerPlugin, get_worker

from harness.execute.costs import batches
from harness.execute.local import Deliver, Problems
from harness.execute.worker import Worker
from harness.measure.cells import Cell, Outcome
from harness.measure.identity import code_digest
from mechanisms.errors import InputError


class Station(WorkerPlugin):  # type: ignore[misc, unused-ignore]
    """One run's processes and files on one Dask worker. Workers that join later get it too."""

    def __init__(self, files: dict[str, bytes]) -> None:
        self._files = files

    def setup(self, worker: Any) -> None:
        # Dask's nanny marks its workers as daemons, which may not start processes.
        multiprocessing.current_process().daemon = False
        self.scratch = Path(tempfile.mkdtemp(prefix="jlbench-"))
        self.workers: dict[int, Worker] = {}
        while self._files:
            key, content = self._files.popitem()
            (self.scratch / key).write_bytes(content)

    def teardown(self, worker: Any) -> None:
        for process in self.workers.values():
            process.close()
        shutil.rmtree(self.scratch, ignore_errors=True)


def _run_batch(
    station_name: str, code: str, cells: Sequence[Cell], time_limit: float
) -> list[tuple[Cell, Outcome]]:
    if code != code_digest():
        reason = "a Dask worker has another version of jlbench, numpy, scipy, numba or cvxpy"
        return [(cell, Outcome("failed", reason)) for cell in cells]
    station = get_worker().plugins[station_name]
    worker = station.workers.setdefault(threading.get_ident(), Worker(station.scratch))
    paths = [station.scratch / cell.problem if cell.problem else None for cell in cells]
    return [(c, worker.run(path, c, time_limit)) for c, path in zip(cells, paths, strict=True)]


class DaskBackend:
    def __init__(self, problems: Problems, *, address: str, time_limit: float, wait: float) -> None:
        self._time_limit, self._name = time_limit, f"jlbench-{uuid.uuid4().hex}"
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
        # Dask itself reruns the batches of a worker that dies.
        threads = max(2, sum(self._client.nthreads().values()))
        try:
            with joblib.parallel_config(backend="dask", client=self._client):
                parallel = joblib.Parallel(
                    threads, batch_size=1, pre_dispatch="all", return_as="generator_unordered"
                )
                for finished in parallel(
                    joblib.delayed(_run_batch)(self._name, code_digest(), batch, self._time_limit)
                    for _, batch in batches(cells, threads)
                ):
                    for cell, outcome in finished:
                        deliver(cell, outcome)
        except KilledWorker:
            raise InputError("the cluster kept losing workers; run again to resume") from None

    def close(self) -> None:
        with suppress(Exception):  # The scheduler may be gone already.
            self._client.unregister_worker_plugin(self._name)
        self._client.close()
