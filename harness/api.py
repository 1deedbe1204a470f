"""The Python door: run a sweep, or open a stored run."""

import sys
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from harness.analysis.metrics import View
from harness.analysis.results import Results
from harness.plan.planner import Plan
from harness.plan.runner import measured
from harness.plan.settings import Config
from harness.present import sections, standard_tables
from harness.present.escaping import within
from harness.present.output import Output
from harness.present.tables import Table, filled
from harness.present.troubles import troubles
from harness.problems import dataset_choices, workload_choices
from harness.readers.text import WARNING
from harness.store.runs import read_run, run_folders
from mechanisms.support.checks import finite_array, one_of
from mechanisms.support.errors import InputError
from mechanisms.support.privacy import REPLACE, one_spelling
from mechanisms.workloads.base import BaseWorkload
from mechanisms.workloads.public import Workload

_TABLES = ("trials", "summary", "ranking", "complexity", "cells")
_PRESENT = {
    "errors": sections.errors_first,
    "audit": sections.audit,
    "complexity": sections.complexity,
}


def load_run(
    folder: str | PathLike[str],
    table: str = "trials",
    *,
    metric: str | None = None,
    units: str | None = None,
) -> pd.DataFrame:
    """One table of a stored run.

    The frame's `attrs` hold the run's `manifest`, and `partial`, which is true if it was cut short.

    Parameters
    ----------
    folder : path
        The run's folder, such as `results/quick`.
    table : str
        `"trials"`, `"summary"`, `"ranking"`, `"complexity"` or `"cells"`.
    metric, units : str
        What the `score` columns and the ranks are in, as for `sweep`. By default, the run's own.
    """
    one_of("table", table, _TABLES)
    return _table(_stored(folder, metric, units)[0], table)


def open_run(
    folder: str | PathLike[str], *, metric: str | None = None, units: str | None = None
) -> "SweepResults":
    """A stored run as `sweep` would return it, with all its tables and its `figures()`.

    Parameters
    ----------
    folder, metric, units
        As for `load_run`.
    """
    return SweepResults(*_stored(folder, metric, units))


def _stored(folder: str | PathLike[str], metric: object, units: object) -> tuple[Results, Path]:
    inside = run_folders(Path(folder))
    run = read_run(found := inside[0] if len(inside) == 1 else Path(folder))
    return Results(run, View.of(run.manifest["config"], metric, units)), found


def _table(results: Results, name: str) -> pd.DataFrame:
    frame = getattr(results, name).copy()
    frame.attrs.update(manifest=results.run.manifest, partial=results.run.partial)
    return frame


class SweepResults:
    """What `sweep` and `open_run` return. Printed, it shows the ranking.

    Attributes
    ----------
    trials, summary, ranking, complexity, cells : pandas.DataFrame
        The tables of `load_run`.
    folder : pathlib.Path or None
        Where the run is stored, if it is.
    """

    def __init__(self, results: Results, folder: Path | None) -> None:
        self._results, self.folder = results, folder
        self.trials, self.summary, self.ranking, self.complexity, self.cells = (
            _table(results, name) for name in _TABLES
        )

    def figures(
        self,
        *,
        style: str | None = None,
        width: float | None = None,
        x: str | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> dict[str, Figure]:
        """New matplotlib figures by name, with the main one first. pyplot does not know of them.

        Parameters
        ----------
        style : str
            `"screen"`, or `"paper"` for an exact width, no title or footnote, and 8-point text.
        width : float
            In inches. For a paper it is 3.3 by default.
        x : str
            `"n"`, `"epsilon"`, `"rho"`, `"k"` or `"universe"`. By default, what the sweep varied.
        labels : dict
            Display names, by each mechanism's label.
        """
        given = {"style": style, "width": width, "x": x, "labels": labels}
        return self._output({k: v for k, v in given.items() if v is not None}).figures

    def _output(self, figure: Mapping[str, Any] | None = None) -> Output:
        output, question = Output(self._results, figure), self._results.run.manifest["question"]
        _PRESENT.get(question, sections.ranking_first)(output)
        return output

    def _shown(self) -> list[Table]:
        results = self._results
        found = standard_tables.complexity(results.complexity) or standard_tables.rankings(results)
        return [table for table in [*found, *standard_tables.exact(results)] if table.rows]

    def __repr__(self) -> str:
        encoding = getattr(sys.stdout, "encoding", None)
        hidden = set(standard_tables.DETAILS) - {self._results.view.name}
        notes = [filled(within(encoding, each)) for each in troubles(self._results)]
        return "\n".join([*(table.plain(hidden, encoding) for table in self._shown()), *notes])

    def _repr_html_(self) -> str:
        tables = [*self._shown(), standard_tables.unfinished(self._results)]
        return "\n".join(table.html() for table in tables if table.rows)


def sweep(
    queries: Any,
    mechanisms: Any,
    *,
    n: ArrayLike | None = None,
    epsilon: ArrayLike | None = None,
    delta: ArrayLike | None = None,
    rho: ArrayLike | None = None,
    neighbours: str | None = None,
    neighbors: str | None = None,
    metric: str = "l2",
    units: str = "average",
    alpha: ArrayLike | None = None,
    dataset: Any = "hard",
    trials: int = 48,
    rebuilds: int = 8,
    seed: int = 0,
    jobs: int | None = None,
    time_limit: float = 3600,
    limits: Mapping[str, float] | None = None,
    out: str | PathLike[str] | None = None,
    name: str = "sweep",
    progress: bool = True,
    answer_from: str = "model",
    keep: int = 0,
) -> SweepResults:
    """Measure each mechanism on each workload, at each n and each budget.

    Parameters
    ----------
    queries : matrix, Workload, or a list of them
        A matrix has a row for each query, and a column for each element.
    mechanisms : list
        Names, classes, or pairs of one with its options. A dict gives each a label.
    n : int or list
        Rows. By default the data's own size, or 1,000.
    epsilon : float or list
        Budgets of differential privacy. By default 1, unless `rho` is given.
    delta : float or list
        For the mechanisms that have the option `delta`.
    rho : float or list
        Budgets of zCDP, in place of `epsilon`.
    neighbours, neighbors : str
        `"replace"`, the default, or `"add_remove"`.
    metric : str
        What rankings, figures and searches use: `"l2"`, `"rms"`, `"l1"` or `"max"`.
    units : str
        How errors are shown: `"average"` or `"counts"`.
    alpha : float or list
        Target errors. The sweep then finds the smallest n that reaches each.
    dataset : array, DataFrame, Series, str or dict
        Data, or a family's name, or a dict of its `name` and options. A DataFrame is a table,
        alone or as a dict's `data` beside the options of `dataset=table`.
    trials : int
        Releases on each dataset.
    rebuilds : int
        Builds of a mechanism that is built at random, which share the trials.
    seed : int
        Seeds the noise and the datasets.
    jobs : int
        Worker processes. By default, one for each core.
    time_limit : float
        Seconds, after which a cell is ended and fails.
    limits : dict
        Sizes past which the sweep is refused, such as `matrix_entries`.
    out, name : path, str
        With `out`, the run is stored, cached and reported in `out/results/name`.
    progress : bool
        Whether to show notes and a progress bar on standard error.
    answer_from : str
        What is scored, where a mechanism has both: its `"model"`, or its `"records"`.
    keep : int
        How many releases of each cell to write as CSV, in the run's folder. It needs `out`.
    """
    relation = one_spelling(neighbours, neighbors)
    entries = _entries(mechanisms)
    with ExitStack() as stack:
        config = Config.checked(
            {
                "question": "compare" if alpha is None else "complexity",
                "workload": workload_choices.Given(name="given", workloads=_workloads(queries)),
                "dataset": _dataset(dataset),
                "grid": {
                    "n": n,
                    "epsilon": epsilon,
                    "delta": delta,
                    "rho": rho,
                    "alpha": alpha,
                    "mechanism": list(entries),
                },
                "neighbours": REPLACE if relation is None else relation,
                "metric": metric,
                "units": units,
                "mechanism": entries,
                "trials": trials,
                "rebuilds": rebuilds,
                "seed": seed,
                "jobs": jobs,
                "time_limit": time_limit,
                "limits": limits or {},
                "out": _folder(out, stack),
                "name": name,
                "answer_from": answer_from,
                "keep": keep,
            }
        )
        if config.keep and out is None:
            raise InputError("keep needs out, the folder in which to keep the releases")
        plan = Plan(config, [Path.cwd()])
        plan.add_sweep(config, search=alpha is not None)

        def say(message: str) -> None:
            if progress:
                print(message, file=sys.stderr)

        for note in plan.scope.briefly():
            if note.startswith(WARNING):
                warnings.warn(note.removeprefix(WARNING), stacklevel=2)
            else:
                say(f"Note: {note}")
        with measured(plan, "harness.sweep(...), from Python", say, progress=progress) as results:
            found = SweepResults(results, None if out is None else config.folder)
            if out is not None:
                found._output().write(config.root, config.name)
    for trouble in troubles(results):
        warnings.warn(trouble, stacklevel=2)
    return found


def _folder(out: Any, stack: ExitStack) -> Any:
    if out is None:
        return stack.enter_context(tempfile.TemporaryDirectory(prefix="jlbench-"))
    if not isinstance(out, str | PathLike) or Path(out).is_file():
        raise InputError(f"out must be a folder, not {out!r}")
    return out


def _workloads(queries: Any) -> tuple[BaseWorkload, ...]:
    def is_matrix(value: Any) -> bool:
        if isinstance(value, list | tuple):
            return bool(value) and isinstance(value[0], Sequence | np.ndarray)
        return isinstance(value, Workload) or getattr(value, "ndim", 0) == 2

    several = isinstance(queries, list | tuple) and any(map(is_matrix, queries))
    return tuple(
        each if isinstance(each, Workload) else Workload.from_matrix(each)
        for each in (queries if several else [queries])
    )


def _dataset(dataset: Any) -> Any:
    if dataset is None or isinstance(dataset, str):
        return {"name": dataset or "hard"}
    if isinstance(dataset, pd.DataFrame | pd.Series):
        dataset = {"data": dataset}
    if isinstance(dataset, Mapping):
        options = dict(dataset)
        if isinstance(data := options.pop("data", None), pd.DataFrame):
            return {"name": "table", "frame": data, **options}
        return (
            {"name": "histogram", "series": data, **options}
            if isinstance(data, pd.Series)
            else dataset
        )
    data = finite_array("the dataset", dataset)
    return dataset_choices.Given(name="histogram" if data.ndim == 1 else "table", data=data)


def _entries(mechanisms: Any) -> dict[str, dict[str, Any]]:
    """As under the config's `mechanism` key, where a class stands for its `_target_`."""

    def is_pair(value: Any) -> bool:
        return isinstance(value, tuple | list) and len(value) == 2 and isinstance(value[1], Mapping)

    # A list of two may also hold a name, and then a dict of labelled ones.
    alone = not isinstance(mechanisms, list | tuple) or (
        isinstance(mechanisms, tuple) and is_pair(mechanisms)
    )
    entries: dict[str, dict[str, Any]] = {}
    for item in [mechanisms] if alone else mechanisms:
        for label, value in item.items() if isinstance(item, Mapping) else [(None, item)]:
            what, options = value if is_pair(value) else (value, {})
            if not isinstance(what, str) and not callable(what):
                raise InputError(f"a mechanism must be a name or a class, not {what!r}")
            label = str(label or getattr(what, "__name__", what))
            entry = {**options, "name" if isinstance(what, str) else "_target_": what}
            if entries.setdefault(label, entry) != entry:
                raise InputError(f"two mechanisms are called {label!r}; label them in a dict")
    return entries
