"""`jlbench bench`: speed as ratios measured side by side, and the largest sizes."""

import json
from pathlib import Path

import pandas as pd

from experiments import terminal
from experiments.bench import census, ratios, reading, scale, smoothed
from harness.present import tables
from harness.store import provenance
from harness.store.files import write_together
from mechanisms.support.checks import one_of

_SUITES = {
    "ratios": ratios.measure,
    "kernels": ratios.kernels,
    "smooth": smoothed.measure,
    "reading": reading.measure,
    "scale": scale.measure,
    "census": census.measure,
    "estimator": census.estimator,
}


def bench(out: str = ".", suite: str = "ratios") -> int:
    measure = _SUITES[one_of("suite", suite, _SUITES)]
    folder = Path(out).expanduser() / "results" / "bench"
    folder.mkdir(parents=True, exist_ok=True)
    rows = []
    for row in measure():
        rows.append(row)
        terminal.say("; ".join(f"{name}: {tables.text(value)}" for name, value in row.items()))
    table = tables.Table.of(f"jlbench bench suite={suite}", rows)
    machine = {"hardware": provenance.hardware(), "versions": provenance.versions()}
    write_together(
        {
            folder / f"{suite}.csv": tables.csv(pd.DataFrame(rows)),
            folder / f"{suite}.md": table.markdown().encode(),
            folder / f"{suite}.json": json.dumps(machine, indent=1).encode(),
        }
    )
    terminal.say(f"Tables: {folder}")
    return 0
