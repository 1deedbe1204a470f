"""Time and peak memory at the largest sizes, and as each size grows tenfold."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from experiments.bench import processes
from harness.analysis.results import Record

_ONE_CELL = "run experiment=errors dataset=zipf grid.n=[1000] jobs=1"
_RUNS = {
    "knorm, 256 x 16,384": "mechanism=knorm grid.k=256 grid.universe=16384",
    "jl, 2,048 x 16,384, ℓ = 128": (
        "mechanism=jl grid.k=2048 grid.universe=16384 mechanism.jl.dimension=128"
    ),
    "2-way marginals, d = 200": "mechanism=projection workload=two_way_marginals grid.d=200",
    "projection, 32 x 4,000, 480 trials": "mechanism=projection grid.universe=4000 trials=480",
    "with ten times the |X|": "mechanism=projection grid.universe=40000 trials=480",
    "with ten times the trials": "mechanism=projection grid.universe=4000 trials=4800",
}


def measure() -> Iterator[Record]:
    for command in ("--help", "list"):
        yield {"what": f"jlbench {command}", "seconds": processes.run(command).seconds}
    for what, overrides in _RUNS.items():
        yield _row(what, *_ONE_CELL.split(), *overrides.split())
    with tempfile.TemporaryDirectory() as folder:
        table, domain = Path(folder, "table.csv"), Path(folder, "domain.json")
        domain.write_text('{"a": 5, "b": 5, "c": 5, "d": 5}')
        for rows in (10**6, 10**7):
            _write_table(table, rows)
            yield _row(
                f"reading a table of {rows:,} rows",
                *[
                    "run",
                    "experiment=compare",
                    "workload=marginals",
                    "grid.mechanism=laplace",
                    "jobs=1",
                ],
                *["dataset=table", f"dataset.path={table}", f"dataset.domain={domain}"],
            )


def _row(what: str, *arguments: str) -> Record:
    usage = processes.run(*arguments)
    return {"what": what, "seconds": usage.seconds, "peak GB": usage.gigabytes}


def _write_table(path: Path, rows: int) -> None:
    text = np.tile(np.frombuffer(b"0,0,0,0\n", np.uint8), (rows, 1))
    text[:, ::2] += np.random.default_rng(0).integers(5, size=(rows, 4), dtype=np.uint8)
    path.write_bytes(b"a,b,c,d\n" + text.tobytes())
