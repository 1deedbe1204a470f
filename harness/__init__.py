"""Measurement. `load_run` is the one public name; the rest serves the command line."""

from os import PathLike
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["load_run"]


def load_run(folder: str | PathLike[str], table: str = "trials") -> "pd.DataFrame":
    """One table of the run stored in `folder`, such as `results/quick`.

    `table` is `trials`, `summary`, `ranking`, `complexity` or `cells`. The frame's `attrs` hold the
    run's `manifest`, and `partial`, which is true if the run was cut short.
    """
    from pathlib import Path

    from harness.analysis.results import Results
    from harness.store.runs import read_run
    from mechanisms.checks import one_of

    one_of("table", table, ("trials", "summary", "ranking", "complexity", "cells"))
    run = read_run(Path(folder))
    frame = getattr(Results(run), table).copy()
    frame.attrs.update(manifest=run.manifest, partial=run.partial)
    return frame
