"""The releases that a run keeps: files in its folder `releases`, which `releases.csv` lists."""

import csv
import io
import json
import re
import shutil
from pathlib import Path
from typing import Any

import pandas as pd

from harness.readers.formulas import quoted
from harness.store.cache import Cache
from harness.store.files import write_together
from harness.store.labels import AXIS_LABELS, options_of

INDEX, FOLDER = "releases.csv", "releases"
_LABELS = [
    *["mechanism", *AXIS_LABELS, "n", "epsilon", "delta", "rho", "options"],
    *["neighbours", "title", "cell"],
]
_KEPT = ["dataset", "trial", "kind", "rows"]


def write_releases(folder: Path, cells: pd.DataFrame, cache: Cache) -> None:
    """Copy these cells' releases out of the cache, in place of any that were listed before."""
    rows: list[dict[str, Any]] = []
    taken: set[str] = set()
    varied = [axis for axis in (*AXIS_LABELS, "n") if cells[axis].nunique() > 1]
    for cell in cells.astype(object).where(cells.notna(), None).to_dict("records"):
        for kept in json.loads(cell["facts"]).get("kept", ()):
            # A cell of a merged or an unfinished run may have left the cache.
            if (content := cache.file(kept["checksum"])) is not None:
                file = f"{FOLDER}/{_unused_name(cell, varied, taken)}.csv"
                write_together({folder / file: content}, durable=False)
                rows.append({"file": file, **cell, **kept})
    for stale in set(_listed(folder)) - {row["file"] for row in rows}:
        (folder / stale).unlink(missing_ok=True)
    if rows:
        index = pd.DataFrame(rows, columns=["file", *_LABELS, *_KEPT]).map(quoted)
        write_together({folder / INDEX: index.to_csv(index=False, lineterminator="\n").encode()})
    else:
        (folder / INDEX).unlink(missing_ok=True)


def copy_releases(folder: Path, backup: Path) -> None:
    for file in (INDEX, *_listed(folder)):
        if (folder / file).is_file():
            (backup / file).parent.mkdir(exist_ok=True)
            shutil.copy2(folder / file, backup / file)


def _listed(folder: Path) -> list[str]:
    """Only names inside `FOLDER` count, whatever has been done to the index."""
    if not (folder / INDEX).is_file():
        return []
    text = (folder / INDEX).read_text("utf-8", errors="replace")
    files = (row.get("file") or "" for row in csv.DictReader(io.StringIO(text)))
    return [file for file in files if re.fullmatch(rf"{FOLDER}/[\w.+-]+\.csv", file)]


def _unused_name(cell: dict[str, Any], varied: list[str], taken: set[str]) -> str:
    """It names each axis that the run varied."""
    budget = f"rho{cell['rho']:g}" if cell["rho"] else f"epsilon{cell['epsilon']:g}"
    options = [f"{name}{value}" for name, value in options_of(cell["options"]).items()]
    words = [cell["mechanism"], *options, *(f"n{cell[a]}" if a == "n" else cell[a] for a in varied)]
    safe = "-".join(re.sub(r"[^A-Za-z0-9_-]+", "_", word)[:40] for word in words)
    name = stem = f"{safe[:160]}-{budget}"
    count = 1
    while name.lower() in taken:  # Some systems do not tell upper case from lower.
        count += 1
        name = f"{stem}-{count}"
    taken.add(name.lower())
    return name
