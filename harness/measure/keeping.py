"""A release as a CSV file, with the table's own labels."""

import csv
import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.random import Generator

from harness.readers.formulas import quoted
from mechanisms.bodies.marginals import Marginals
from mechanisms.data.domain import Column
from mechanisms.data.release import Release
from mechanisms.support.errors import Unavailable
from mechanisms.workloads.base import BaseWorkload

MOST_ANSWERS_KEPT = 5_000_000


@dataclass(frozen=True)
class Kept:
    kind: str  # records, tables or answers
    rows: int
    content: bytes


def as_csv(release: Release, workload: BaseWorkload, rng: Generator) -> Kept:
    """Its records, if it can give them; or else its tables; or else its answers, in order."""
    try:
        return _records(release, workload.domain.columns, rng)
    except Unavailable:
        check_size(workload)
    if tables := Marginals.of(workload.body):
        names = workload.domain.names
        header = [_unlike("table", names), *_header(names), _unlike("share", names)]
        return Kept("tables", workload.k, _written(header, _cells(release, workload, tables)))
    rows = enumerate(release.answers.tolist(), start=1)
    return Kept("answers", workload.k, _written(["query", "answer"], rows))


def check_size(workload: BaseWorkload) -> None:
    if workload.k > MOST_ANSWERS_KEPT:
        raise Unavailable(
            f"its {workload.k:,} answers were not kept, as the limit is {MOST_ANSWERS_KEPT:,}"
        )


def _records(release: Release, columns: Sequence[Column], rng: Generator) -> Kept:
    frame, cells = release.records(rng=rng), []
    for column in columns:
        values, spelled = frame[column.name].astype(object), _spellings(column)
        cells.append([spelled.get(v, v) for v in values.where(values.notna(), None).tolist()])
    names = [column.name for column in columns]
    if frame.isna().all(axis=1).any():  # A reader would skip a line that held nothing at all.
        names, cells = [*names, _unlike("row", names)], [*cells, list(range(1, len(frame) + 1))]
    header = _header(names)
    return Kept("records", len(frame), _written(header, zip(*cells, strict=True)))


def _cells(release: Release, workload: BaseWorkload, tables: Marginals) -> Iterator[list[Any]]:
    """A row for each cell of each table, which is blank in the columns that the table lacks."""
    columns = workload.domain.columns
    labels = [[_spellings(c).get(label, label) for label in c.labels] for c in columns]
    for clique, shares in zip(tables.cliques, tables.split(release.answers), strict=True):
        name = quoted(" × ".join(columns[place].name for place in clique) or "total")
        choices = (labels[place] if place in clique else [None] for place in range(len(columns)))
        for cell, share in zip(itertools.product(*choices), shares.ravel().tolist(), strict=True):
            yield [name, *cell, share]


def _spellings(column: Column) -> dict[Any, object]:
    """For the labels that are text. A number is never a formula, though it may start with -."""
    texts = [label for label in column.categories if isinstance(label, str)]
    taken = set(texts)
    return {text: quoted(text, taken) for text in texts}


def _header(names: Sequence[str]) -> list[object]:
    return [quoted(name, names) for name in names]


def _unlike(word: str, names: Sequence[str]) -> str:
    while word in names:
        word += "_"
    return word


def _written(header: Sequence[object], rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return text.getvalue().encode()
