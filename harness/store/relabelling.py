"""Makes the labels of runs that are merged mean the same."""

from collections.abc import Mapping
from typing import Any

from harness.problems.names import distinct_names
from harness.store.labels import AXIS_LABELS, NAMING, PROBLEM_NAMES

Cell = dict[str, Any]


def name_apart(listed: Mapping[str, list[Cell]]) -> None:
    """In place, on each run's cells.

    A problem of an older format takes the labels that a newer run gives it. Files of one name in
    different folders, and different choices of tables that have one name, get names of their own.
    """
    cells = [cell for own in listed.values() for cell in own if cell["title"]]
    newer = {tuple(c[key] for key in NAMING): c for c in cells if c["queries"]}
    for cell in (cell for cell in cells if not cell["queries"]):
        same = newer.get(tuple(cell[key] for key in NAMING), cell)
        cell.update({key: same[key] for key in AXIS_LABELS})
    for alike in _grouped(cells, "dataset_label"):
        problems = _grouped(alike, *PROBLEM_NAMES)
        if any(len(_values(each, "problem")) > len(_values(each, "queries")) for each in problems):
            paths = _values(alike, "path")
            for cell in (cell for cell in alike if cell["path"] and paths[1:]):
                _rename(cell, "dataset_label", distinct_names(paths)[paths.index(cell["path"])])
    for alike in _grouped(cells, *PROBLEM_NAMES):
        choices = _values(alike, "queries")
        first = {cell["queries"]: cell["run"] for cell in reversed(alike)}
        for cell in alike if alike[0]["workload"] == "marginals" and choices[1:] else ():
            name = f"{cell['workload_label']} ({first.get(cell['queries'], cell['run'])})"
            _rename(cell, "workload_label", name)


def _rename(cell: Cell, label: str, name: str) -> None:
    cell[label] = name
    cell["title"] = f"{cell['workload_label']}, {cell['dataset_label']}"


def _grouped(cells: list[Cell], *keys: str) -> list[list[Cell]]:
    found: dict[tuple[Any, ...], list[Cell]] = {}
    for cell in cells:
        found.setdefault(tuple(cell[key] for key in keys), []).append(cell)
    return list(found.values())


def _values(cells: list[Cell], key: str) -> list[str]:
    return list(dict.fromkeys(cell[key] for cell in cells if cell[key]))
