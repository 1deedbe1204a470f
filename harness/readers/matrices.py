"""Query matrices and histograms: rectangles of numbers, perhaps with labels around them."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from harness.readers.arrays import read_array
from harness.readers.numbers import is_number, parse
from harness.readers.sheets import Row, Sheet, open_sheet
from harness.readers.sources import PACKED, Source
from harness.readers.text import Intake
from harness.readers.workbooks import BROKEN
from mechanisms.support.arrays import Floats
from mechanisms.support.checks import finite_array
from mechanisms.support.errors import InputError

_BINARY = (".npy", ".npz", ".mtx", ".mm", ".mat")
SUFFIXES = (*_BINARY, ".csv", ".tsv", ".txt", ".xlsx", ".dta", ".parquet", *PACKED)
_NOT_LABELS = {"nan", "na", "n/a", "#n/a", "inf", "-inf", "null", "none"}
# In the corner of a sheet, these name the labels below them.
_LABEL_TITLES = {"id", "index", "label", "name", "query", "query id", "query_id", "bin"}
_REMARKS = ("remark", "note", "comment", "description")


@dataclass(frozen=True)
class Matrix:
    values: Floats
    labels: tuple[Sequence[str], Sequence[str]] = ((), ())  # of its rows, and of its columns
    ordered: bool = False  # The file declares the order of the rows' labels, and they are in it.
    written: bool = False  # It came from cells, and not from an array.
    header: Sequence[str] = ()


def read_matrix(path: Source, intake: Intake, key: str, options: Mapping[str, Any]) -> Matrix:
    if path.suffix in _BINARY or path.magic.startswith(b"%%MatrixMarket"):
        return Matrix(finite_array(str(path), read_array(path, intake, key, options.get("sheet"))))
    sheet = open_sheet(path, intake, key, options)
    rest = map(partial(_unbroken, sheet), sheet.rest)
    head = [
        _unbroken(sheet, row) for row in (*sheet.head, *islice(rest, 2000 if sheet.typed else 0))
    ]
    margin = min(next((i for i, c in enumerate(row) if c.strip()), 0) for _, row in head)
    if key == "dataset" and _labels_come_last(head, margin):
        head, rest = [_swapped(margin, row) for row in head], map(partial(_swapped, margin), rest)
    end = _end_of_numbers(head, margin)
    if end is not None:
        intake.note(f"{path.name}: from column {end + 1} on it holds text, which is left out.")
    head = [(line, _trimmed(row[margin:end])) for line, row in head]
    header, body = _split_header(
        sheet, [row for row in head if row[1] or sheet.typed], key, options
    )
    if not body:
        raise InputError(f"{path} holds no rows of numbers; if it should, set {key}.delimiter")
    labelled = options.get("row_labels")
    if labelled is None:
        labelled = _has_labels(sheet, header, body, key)
    width = max(len(row) for _, row in body[:1] + ([(0, header)] if header else []))
    if width <= labelled:
        raise InputError(f"{path} holds labels but no numbers; set {key}.delimiter")
    rows, labels, known = [], list[str](), dict[str, float]()
    for line, row in itertools.chain(body, ((at, _trimmed(r[margin:end])) for at, r in rest)):
        if len(row) > width:
            ends = f"the rows above end at column {margin + width}; a blank cell is not a 0"
            raise sheet.error(line, margin + len(row), ends)
        labels += (row[:1] or [""]) if labelled else []
        cells = [*row[labelled:], *[""] * (width - len(row))]
        rows.append(_values(sheet, line, cells, margin + labelled, known))
        intake.limits.check_matrix(len(rows), width - labelled)
    if key == "dataset" and width == 1 and not header and options.get("header") is None:
        _check_leading_zero(sheet, body[0], len(rows), intake)
    if key != "dataset" and labels[2:] and np.allclose(sum(rows[:-1]), rows[-1]):
        intake.note(f"{path.name}: {labels[-1]!r} sums the rest, and is read as one more query.")
    found = [name for name, seen in (("a header", header), ("row labels", labelled)) if seen]
    layout = f", beside {' and '.join(found)}" if found else ""
    intake.note(f"{path.name}: read {len(rows):,} x {width - labelled:,} numbers{layout}.")
    across = header[len(header) - width + labelled :] if header and labelled else ()
    order = sheet.typed.orders.get(0) if labelled and sheet.typed and key == "dataset" else None
    if order:
        places = np.argsort([order.index(label) if label else len(order) for label in labels])
        rows, labels = [rows[at] for at in places], [labels[at] for at in places]
    return Matrix(np.array(rows), (labels, across), bool(order), written=True, header=header)


def _unbroken(sheet: Sheet, row: Row) -> Row:
    for cell in row[1] if not sheet.dialect else ():
        if cell.startswith(BROKEN):
            raise InputError(f"{sheet.path}: {cell.split(BROKEN)[2]}")
    return row


def _labels_come_last(head: list[Row], margin: int) -> bool:
    """Two columns, of counts and then of labels that differ from each other."""
    rows = [_trimmed(row[margin:]) for _, row in head]
    body = [row for row in rows if row and is_number(row[0])]
    if len(body) < 2 or any(len(row) != 2 for row in body) or len(rows) - len(body) > 3:
        return False
    labels = [row[1] for row in body]
    return len(set(labels)) == len(labels) and 2 * sum(map(_is_text, labels)) > len(labels)


def _swapped(margin: int, row: Row) -> Row:
    line, cells = row
    pair = _trimmed(cells[margin:])
    return (line, [*cells[:margin], *reversed(pair)]) if len(pair) == 2 else row


def _end_of_numbers(head: list[Row], margin: int) -> int | None:
    """Where a last run of columns begins that hold remarks or labels, and no number."""
    rows = [row for _, row in head]
    first = next((at for at, row in enumerate(rows) if any(map(is_number, row))), len(rows))
    width = end = max(len(_trimmed(row)) for row in rows)
    titles = rows[first - 1] if first else ()
    while end > margin + 1 and (first or len(rows) > 1) and rows[first:]:
        cells = [row[end - 1] for row in rows[first:] if len(row) >= end and row[end - 1].strip()]
        title = titles[end - 1] if len(titles) >= end else ""
        named = _titles_labels(title) and not _titles_labels(titles[margin])
        empty = not cells and (end < width or title.strip().lower().rstrip("s") in _REMARKS)
        if not (named or empty or (cells and all(map(_is_remark, cells)))):
            break
        end -= 1
    has_numbers = any(is_number(cell) for row in rows[first:] for cell in row[margin:end])
    return end if end < width and has_numbers else None


def _is_remark(cell: str) -> bool:
    """Text, and not a slip in a number."""
    return _is_text(cell) and not re.fullmatch(r"[\d\W]*", cell)


def _check_leading_zero(sheet: Sheet, first: Row, count: int, intake: Intake) -> None:
    """pandas heads an unnamed column with 0, which reads as one more bin."""
    line, cells = first
    if cells[0].strip() != "0":
        return
    if count > 8 and (count - 1).bit_count() == 1:
        raise InputError(
            f"{sheet.path}, row {line}: this 0 could be a header above {count - 1:,} counts; if"
            " so set dataset.header=true, and if not dataset.header=false"
        )
    intake.note(f"{sheet.path}: the first 0 is read as a count; see dataset.header.")


def _trimmed(cells: Sequence[str]) -> Sequence[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def _is_text(cell: str) -> bool:
    text = cell.strip()
    is_error = re.fullmatch(r"#[A-Z/0]+[!?]", text)  # as a spreadsheet exports it
    return bool(text) and text.lower() not in _NOT_LABELS and not is_error and not is_number(cell)


def _titles_labels(cell: str) -> bool:
    return cell.strip().lower() in _LABEL_TITLES


def _counts_up(cells: Sequence[str], *, least: int = 3) -> bool:
    """Whether the cells look like an index: whole numbers that rise by one."""
    values = [parse(cell, ".") for cell in cells]
    first = values[0] if len(values) >= least else None
    return (
        first is not None and first >= 0 and values == [int(first) + i for i in range(len(cells))]
    )


def _split_header(
    sheet: Sheet, rows: list[Row], key: str, options: Mapping[str, Any]
) -> tuple[Sequence[str], list[Row]]:
    """Drop any title, and return the header's cells (none if there is no header) and the body."""
    if sheet.typed:
        return rows[0][1], rows[1:]
    width = max(len(row) for _, row in rows)
    start = 0
    while start < len(rows) - 1 and _is_title(rows[start][1], width):
        start += 1
    (line, first), below = rows[start], rows[start + 1 :]
    if (declared := options.get("header")) is not None:
        if declared and start and width <= 2 and any(map(is_number, first)):
            return rows[start - 1][1], rows[start:]
        return (first, below) if declared else ((), rows[start:])
    hint = f"if this row is a header set {key}.header=true, and if not {key}.header=false"
    if all(is_number(cell.strip(" %$€£")) for cell in first) and any(map(_is_text, first)):
        raise InputError(f"{sheet.path}, row {line}: write numbers without % or a currency; {hint}")
    if any(map(_is_text, first)) and not any(map(is_number, first)):
        return first, below
    corner, rest = first[0], first[1:]
    text_below = bool(below) and all(_is_text(row[0]) for _, row in below)
    has_labels = text_below or options.get("row_labels") or _counts_up(rest, least=1)
    if not corner.strip() and below and has_labels:
        return first, below
    if _is_text(corner) and _counts_up(rest, least=2) and below and not text_below:
        return first, below
    if _titles_labels(corner) and below and not any(_titles_labels(r[0]) for _, r in below):
        return first, below
    for column, cell in enumerate(rest, start=2):
        if _is_text(cell):
            raise sheet.error(line, column, f"{cell.strip()!r} is not a number; {hint}")
    if below and _counts_up(rest if _is_text(corner) else first):
        raise InputError(f"{sheet.path}, row {line}: these could be column numbers; {hint}")
    return (), rows[start:]


def _is_title(cells: Sequence[str], width: int) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    if not filled or not _is_text(cells[0]):
        return False
    return (
        cells[0].lstrip().startswith("#")
        or len(filled) == 1 < width
        or (len(filled) < width - 1 and all(map(_is_text, filled)))
    )


def _has_labels(sheet: Sheet, header: Sequence[str], body: list[Row], key: str) -> bool:
    firsts = [row[0] if row else "" for _, row in body]
    width = max(len(row) for _, row in body)
    if width == 1:
        return False
    if header and (not header[0].strip() or all(len(row) == len(header) + 1 for _, row in body)):
        return True
    if header and _titles_labels(header[0]):
        return True
    if any(map(_is_text, firsts)) and not any(map(is_number, firsts)):
        return True
    hint = f"if it holds labels set {key}.row_labels=true, and if not {key}.row_labels=false"
    for (line, _), cell in zip(body, firsts, strict=True):
        if _is_text(cell):
            raise sheet.error(line, 1, f"{cell.strip()!r} is not a number; {hint}")
    if _counts_up(firsts):
        raise InputError(f"{sheet.path}: the first column could be row numbers; {hint}")
    return False


def _values(
    sheet: Sheet, line: int, cells: list[str], skipped: int, known: dict[str, float]
) -> Floats:
    if sheet.numbers.mark == ".":  # Most large files are plain, and numpy parses those quickly.
        try:
            values = np.array(cells, dtype=np.float64)
            if np.isfinite(values).all() and "_" not in "".join(cells):
                return values
        except ValueError:
            pass
    if len(known) > 100_000:
        known.clear()
    for column, cell in enumerate(cells, start=skipped + 1):
        if cell not in known:
            try:
                known[cell] = sheet.numbers.value(cell)
            except ValueError as problem:
                is_label = column == skipped + len(cells) and _is_text(cell)
                hint = "; only the first column may hold labels" if is_label else ""
                raise sheet.error(line, column, f"{problem}{hint}") from None
    return np.array([known[cell] for cell in cells])
