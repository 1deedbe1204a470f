"""A table's chosen columns, a chunk of records at a time."""

import itertools
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from harness.readers.sheets import Row, Sheet
from mechanisms.support.arrays import Ints

_CHUNK_CELLS = 200_000


class Irregular(Exception):
    """The file needs the careful reader."""


@dataclass(frozen=True)
class Chunk:
    lines: Ints  # each record's row in the file
    columns: list[pa.DictionaryArray]


def careful(sheet: Sheet, first: int, width: int, positions: Sequence[int]) -> Iterator[Chunk]:
    def fitted(row: Row) -> Sequence[str]:
        line, cells = row
        if "".join(cells[width:]).strip():
            problem = f"the header has only {width} columns; check dataset.delimiter"
            raise sheet.error(line, len(cells), problem)
        return [*cells, *[""] * (width - len(cells))]

    rows = itertools.chain(sheet.head[first:], sheet.rest)
    while chunk := list(itertools.islice(rows, max(1, _CHUNK_CELLS // width))):
        cells = [row[1] if len(row[1]) == width else fitted(row) for row in chunk]
        columns = [pa.array([row[p] for row in cells]).dictionary_encode() for p in positions]
        yield Chunk(np.array([row[0] for row in chunk]), columns)


def typed(sheet: Sheet, positions: Sequence[int], *, widen: bool) -> Iterator[Chunk]:
    assert sheet.typed
    line = 1
    for columns in sheet.typed.texts(positions, widen=widen):
        yield Chunk(np.arange(line, line := line + len(columns[0])), columns)


def quick(sheet: Sheet, first: int, width: int, positions: Sequence[int]) -> Iterator[Chunk]:
    """By pyarrow, for text with one full record on each line. It gives what `careful` would."""
    encoding, delimiter = sheet.dialect or ("", " ")
    is_known = encoding in ("utf-8", "utf-8-sig", "cp1252")
    if not is_known or delimiter == " " or not sheet.head[first:]:
        raise Irregular
    line, names = sheet.head[first][0], [str(place) for place in range(width)]
    chosen = [names[position] for position in positions]
    try:
        reader = csv.open_csv(
            os.fspath(sheet.path),
            csv.ReadOptions(
                skip_rows=line - 1,
                column_names=names,
                block_size=1 << 21,
                encoding=encoding.removesuffix("-sig"),
            ),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(
                include_columns=chosen, column_types=dict.fromkeys(chosen, pa.string())
            ),
        )
        for batch in _read_ahead(reader):
            columns = list(map(_encoded, batch.columns))
            _check_regular(columns)
            yield Chunk(np.arange(line, line := line + batch.num_rows), columns)
    except (pa.ArrowException, ValueError) as error:
        raise Irregular from error
    if line - 1 != _lines(sheet):  # Some were blank, or a quote ran over several.
        raise Irregular


def _read_ahead(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The next batch is parsed on another core while this one is in use."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = pool.submit(next, batches, None)
            yield batch


def _encoded(cells: pa.Array) -> pa.DictionaryArray:
    """Where hardly any cell repeats, finding those that do costs more than it saves."""
    sample = cells.take(np.arange(0, len(cells), 1 + len(cells) // 2000))
    if len(sample) < 1000 or len(sample.unique()) < 0.97 * len(sample):
        return cells.dictionary_encode()
    return pa.DictionaryArray.from_arrays(np.arange(len(cells), dtype=np.int32), cells, safe=False)


def _check_regular(columns: list[pa.DictionaryArray]) -> None:
    """Spaces before a quote are read differently, and a record of blanks may be a blank row."""
    blank = np.ones(len(columns[0]), dtype=bool)
    for column in columns:
        values = pc.utf8_trim_whitespace(column.dictionary)
        if pc.any(pc.starts_with(values, '"')).as_py():
            raise Irregular
        if blank.any():
            blank &= pc.equal(values, "").to_numpy(zero_copy_only=False)[column.indices.to_numpy()]
    if blank.any():
        raise Irregular


def _lines(sheet: Sheet) -> int:
    count, block = 0, b""
    with sheet.path.open("rb") as file:
        for block in iter(lambda: file.read(1 << 23), b""):
            count += block.count(b"\n")
    return count + 1 - block[len(block.rstrip()) :].count(b"\n")
