"""A stored run: `manifest.json`, `cells.parquet` and `trials.parquet` in one folder.

While a run is under way, `running.json` lists its cells and the cache holds the finished ones.
The three files are replaced only at the end, so an earlier run survives any failure.
"""

import hashlib
import io
import json
import shutil
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from harness.measure.cells import Cell, Outcome
from harness.metrics.catalogue import column_of
from harness.problems.identity import digest
from harness.store.cache import Cache
from harness.store.files import write_together
from harness.store.formats import (
    FORMAT_VERSION,
    ORIGINS,
    Run,
    claimed_deltas,
    labels_in_title,
    migrated,
)
from harness.store.labels import LABELS, with_options
from harness.store.releases import copy_releases, write_releases
from mechanisms.support.errors import InputError
from mechanisms.support.privacy import REPLACE

REPLACED = "replaced"
_TRIALS = {
    "dataset": "string",
    "trial": "int32",
    "block": "int32",
    "error": "float64",
    "error_linf": "float64",
    "error_l1": "float64",
}


def run_folders(out: Path) -> list[Path]:
    marks = [*out.glob("results/*/manifest.json"), *out.glob("results/*/running.json")]
    return sorted({mark.parent for mark in marks})


def cache_of(folder: Path, warn: Callable[[str], None] = lambda _: None) -> Cache:
    return Cache(folder.resolve().parent / ".cache", warn)


@contextmanager
def locked(folder: Path, say: Callable[[str], None]) -> Iterator[None]:
    """One writer for each run. The system frees the lock if its holder is killed."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        say(f"Waiting for another run into {folder} ...")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def read_run(folder: Path) -> Run:
    """The run stored in `folder`; or, if there is none yet, the finished part of one."""
    if (folder / "running.json").exists():
        try:
            return _read_stored(folder)
        except InputError:
            return _unfinished(folder)
    return _read_stored(folder)


def adopt_unfinished(folder: Path, say: Callable[[str], None]) -> None:
    """Store the finished part of an interrupted run. Call it with the folder locked."""
    if not (folder / "running.json").exists():
        return
    run = _unfinished(folder)
    if len(run.trials) or not (folder / "manifest.json").exists():
        commit(folder, run, say)
    else:
        say(f"The last run into {folder} finished no trial; showing the one before it.")


class RunWriter:
    def __init__(self, folder: Path, manifest: dict[str, Any], say: Callable[[str], None]) -> None:
        for name in ("manifest.json", "running.json"):
            if (folder / name).exists():
                _refuse_newer(folder / name)
        self._folder, self._say = folder, say
        self._manifest = {"format_version": FORMAT_VERSION, **manifest}
        self.cache = cache_of(folder, say)

    def announce(self, cells: Sequence[Cell]) -> None:
        listed = {**self._manifest, "cells": _records(cells)}
        write_together({self._folder / "running.json": json.dumps(listed).encode()})

    def finish(self, cells: Sequence[Cell], outcomes: Mapping[str, Outcome]) -> None:
        run = _assemble({**self._manifest, "status": "complete"}, _records(cells), outcomes)
        commit(self._folder, run, self._say)


def _records(cells: Sequence[Cell]) -> list[dict[str, Any]]:
    records = [
        {"kind": cell.kind, "key": cell.key, "problem": cell.problem, **cell.labels}
        for cell in cells
    ]
    return list({(name := digest(r)[:12]): {"cell": name, **r} for r in records}.values())


def _assemble(
    manifest: dict[str, Any], records: list[dict[str, Any]], outcomes: Mapping[str, Outcome]
) -> Run:
    results = [outcomes.get(record["key"], Outcome("pending")) for record in records]
    cells = pd.DataFrame(records, columns=["cell", "kind", "key", *LABELS, *ORIGINS])
    cells = with_options(cells.astype(LABELS | ORIGINS))
    labels = [column for column in cells if column not in ("cell", "kind", "key", *ORIGINS)]
    cells["status"] = [outcome.status for outcome in results]
    cells["reason"] = [outcome.reason for outcome in results]
    cells["facts"] = [json.dumps(outcome.facts) for outcome in results]
    cells["delta"] = claimed_deltas(cells)
    lengths = [len(outcome.trials.get("trial", ())) for outcome in results]
    trials = cells.loc[cells.index.repeat(lengths), [*labels, "cell"]].reset_index(drop=True)
    measures = {column_of(name): "float64" for name in manifest.get("measures", ())}
    for column, kind in (_TRIALS | measures).items():
        # An unfinished run of an older format has cached cells with no l1 error.
        parts = [
            outcome.trials.get(column, np.full(length, np.nan))
            for outcome, length in zip(results, lengths, strict=True)
            if length
        ]
        trials[column] = pd.Series(np.concatenate(parts) if parts else [], dtype=kind)
    return Run(manifest, cells, trials)


def _unfinished(folder: Path) -> Run:
    manifest, cache = _read_manifest(folder / "running.json"), cache_of(folder)
    records = [
        {"neighbours": REPLACE, **labels_in_title(record.get("title")), **record}
        for record in manifest.pop("cells")
    ]
    found = {record["key"]: cached for record in records if (cached := cache.get(record["key"]))}
    partial = {**manifest, "format_version": FORMAT_VERSION, "status": "partial"}
    return _assemble(partial, records, found)


def commit(folder: Path, run: Run, say: Callable[[str], None]) -> None:
    contents = {"cells.parquet": _parquet(run.cells), "trials.parquet": _parquet(run.trials)}
    sums = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    text = json.dumps({**run.manifest, "checksums": sums}, indent=1, ensure_ascii=False)
    contents["manifest.json"] = text.encode() + b"\n"
    if _would_lose(folder, run):
        backup = (
            folder.parent
            / REPLACED
            / f"{folder.name}-{time.strftime('%Y%m%d-%H%M%S')}-{digest(time.time())[:4]}"
        )
        kept = [name for name in contents if (folder / name).exists()]
        backup.mkdir(parents=True)
        for name in kept:
            shutil.copy2(folder / name, backup / name)
        copy_releases(folder, backup)
        say(
            f"The earlier results in {folder} came from other files or code, or are no longer"
            f" cached, so they are kept in {backup}."
        )
    write_together({folder / name: content for name, content in contents.items()})
    write_releases(folder, run.cells, cache_of(folder))
    (folder / "running.json").unlink(missing_ok=True)


def _would_lose(folder: Path, new: Run) -> bool:
    """Whether rerunning the stored run's command might no longer give its results back."""
    if not any((folder / name).exists() for name in ("manifest.json", "trials.parquet")):
        return False
    try:
        old = _read_stored(folder)
    except InputError:
        return True
    finished = [set(run.cells.key[run.cells.status == "ok"]) for run in (old, new)]
    dropped, cache = finished[0] - finished[1], cache_of(folder)
    same_sources = old.manifest["code"] == new.manifest["code"] and (
        old.manifest["inputs"].items() <= new.manifest["inputs"].items()
    )
    return bool(dropped) and not (same_sources and all(cache.get(key) for key in dropped))


def _parquet(frame: pd.DataFrame) -> bytes:
    sink, floats = io.BytesIO(), [c for c in frame if c.startswith(("error", "metric_"))]
    pq.write_table(
        pa.Table.from_pandas(frame, preserve_index=False),
        sink,
        compression="zstd",
        compression_level=9,
        use_dictionary=[column for column in frame if column not in floats],
        use_byte_stream_split=floats,
    )
    return sink.getvalue()


def _refuse_newer(path: Path) -> None:
    try:
        stored = json.loads(path.read_bytes())["format_version"]
    except (ValueError, KeyError, TypeError):
        return
    if isinstance(stored, int) and stored > FORMAT_VERSION:
        raise InputError(
            f"{path.parent} was stored in format version {stored}, and this jlbench reads up to"
            f" version {FORMAT_VERSION}; upgrade jlbench, or choose another `name` or `out`"
        )


def _read_manifest(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"{path.parent} holds no stored run: it has no {path.name}")
    _refuse_newer(path)
    try:
        manifest = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError):
        manifest = {}
    if not {"format_version", "question", "config", "code", "inputs"} <= manifest.keys():
        raise InputError(f"{path} is damaged; run its command again to rebuild it from the cache")
    return manifest


def _read_stored(folder: Path) -> Run:
    manifest, frames = _read_manifest(folder / "manifest.json"), []
    for name in ("cells.parquet", "trials.parquet"):
        content = (folder / name).read_bytes() if (folder / name).is_file() else b""
        if hashlib.sha256(content).hexdigest() != manifest.get("checksums", {}).get(name):
            raise InputError(
                f"{folder / name} is missing or damaged; run its command again to rebuild it"
            )
        frames.append(pq.ParquetFile(pa.BufferReader(content)).read().to_pandas())
    return migrated(Run(manifest, *frames))
