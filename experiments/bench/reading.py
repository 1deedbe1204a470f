"""Loading a table, against pandas."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.bench.timing import row_of, seconds_of
from harness.analysis.frames import Record
from harness.problems.choices import Scope
from harness.problems.recipes import Axes
from harness.problems.tables import TableChoice
from harness.problems.workload_choices import Marginals


def measure() -> Iterator[Record]:
    """A million rows, of which four columns are wanted: text, codes, and numbers to be binned."""
    rng, rows = np.random.default_rng(0), 10**6
    columns = {
        "town": rng.choice(["Basel", "Bern", "Chur", "Sion"], rows),
        "kids": rng.integers(5, size=rows),
        "age": rng.integers(100, size=rows),
        "income": rng.exponential(5e4, rows).round(2),
        "unused": rng.integers(10**6, size=rows),
    }
    edges = {"age": {"edges": [0, 18, 65, 100]}, "income": {"edges": [0, 3e4, 1e7]}}
    domain = {"town": ["Basel", "Bern", "Chur", "Sion"], "kids": 5, **edges}
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(columns).to_csv(path := Path(folder, "table.csv"), index=False)
        for what, names, declared in (
            ("declared", list(domain), domain),
            ("inferred", ["town", "kids", "age"], None),
        ):
            table = TableChoice(name="table", path=str(path), domain=declared, columns=tuple(names))
            sides = partial(_load, table), partial(pd.read_csv, path, usecols=names)
            ours, base = np.median([list(map(seconds_of, sides)) for _ in range(5)], axis=0)
            yield row_of(
                f"a million rows, {what} domain", "pandas.read_csv", ours / base, ours, base
            )


def _load(table: TableChoice) -> None:
    scope, workload = Scope(), Marginals(name="marginals")
    data = table.resolve(workload, scope)
    data.load(workload.resolve(Axes({}, data.sizes), scope)[0])
