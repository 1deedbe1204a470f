"""Delimited text, workbooks and typed tables as one thing: a stream of numbered rows of text."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from harness.readers.numbers import NumberFormat, is_number
from harness.readers.order import folded
from harness.readers.sources import PARQUET, Source
from harness.readers.text import Intake, encoding_of
from harness.readers.typed import Typed
from harness.readers.workbooks import workbook_rows
from mechanisms.support.checks import one_of
from mechanisms.support.errors import InputError

Row = tuple[int, Sequence[str]]
_DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_HEAD_ROWS, _HEAD_CELLS = 2000, 200_000
csv.field_size_limit(2**31 - 1)  # limits.file_bytes bounds a cell too.


@dataclass
class Sheet:
    """`head` holds the first rows that are not blank, and `rest` yields those after them."""

    path: Any
    head: list[Row]
    rest: Iterator[Row]
    numbers: NumberFormat
    typed: Typed | None = None  # Its head holds only the columns' names.
    dialect: tuple[str, str] | None = None  # the encoding and the delimiter of a text file

    def error(self, line: int, column: object, problem: object) -> InputError:
        return InputError(f"{self.path}, row {line}, column {column}: {problem}")


def open_sheet(
    path: Any,
    intake: Intake,
    key: str,
    options: Mapping[str, Any],
    names: Sequence[str] | None = None,
) -> Sheet:
    """`path` is a `Source` or a DataFrame. A table passes the `names` that it wants, if any."""
    in_memory = not isinstance(path, Source)
    if in_memory or path.magic.startswith(b"PAR1") or path.suffix in (*PARQUET, ".dta"):
        typed = Typed(path, intake.limits, keep_index=key == "dataset")
        point = NumberFormat((), key=key, declared=options.get("decimal") or ".", assumed=".")
        return Sheet(typed.shown, [(0, typed.names)], _typed_rows(typed), point, typed)
    path.check_format()
    delimiter = dialect = None
    rows: Iterator[Row]
    if path.magic.startswith(b"PK\x03\x04") or path.suffix in (".xlsx", ".xlsm"):
        rows = workbook_rows(path, intake, key, options.get("sheet"), partial(_is_data, names))
    else:
        encoding = encoding_of(path, intake, key, options.get("encoding"))
        delimiter = _delimiter(path, encoding, key, options.get("delimiter"), names)
        rows, dialect = _delimited(path, encoding, delimiter, key), (encoding, delimiter)
    filled = _filled(rows, path, "CSV" if dialect else "xlsx", intake)
    head, cells = [], 0
    for row in filled:
        head.append(row)
        cells += len(row[1])
        if len(head) >= _HEAD_ROWS or (cells > _HEAD_CELLS and len(head) > 60):
            break
    if not head:
        raise InputError(f"{path} holds no rows")
    numbers = NumberFormat(
        (cell for _, row in head for cell in row),
        key=key,
        declared=options.get("decimal"),
        assumed=None if delimiter == ";" else ".",
    )
    return Sheet(path, head, filled, numbers, dialect=dialect)


def _typed_rows(typed: Typed) -> Iterator[Row]:
    batches = typed.texts(range(len(typed.names)), widen=True)
    rows = (
        zip(*(c.dictionary_decode().to_pylist() for c in each), strict=True) for each in batches
    )
    yield from enumerate(itertools.chain.from_iterable(rows), start=1)


def _is_data(names: Sequence[str] | None, head: Sequence[Sequence[str]]) -> bool:
    """Whether a workbook's sheet holds numbers, or the wanted columns, or else any table."""
    if names is None:
        return sum(is_number(cell) for row in head for cell in row) > 1
    if names and not all(map(str.isdigit, names)):
        return any({*map(folded, names)} <= {*map(folded, row)} for row in head)
    return sum(sum(map(bool, row)) > 1 for row in head) > 1


def _filled(rows: Iterator[Row], path: Source, kind: str, intake: Intake) -> Iterator[Row]:
    skipped, pending, started = 0, 0, False
    try:
        for row in rows:
            cells = row[1]
            if cells and (cells[0].strip() or "".join(cells).strip()):
                skipped, pending, started = skipped + pending, 0, True
                yield row
            else:
                pending += started
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The libraries raise many types for a damaged file.
        raise InputError(f"{path} is not a readable {kind} file: {error}") from None
    if skipped:
        intake.note(f"{path.name}: skipped {skipped:,} blank row(s).")


def _delimiter(
    path: Source, encoding: str, key: str, declared: str | None, names: Sequence[str] | None
) -> str:
    if declared:
        known = _DELIMITERS | ({declared: declared} if len(declared) == 1 else {})
        return known[one_of(f"{key}.delimiter", declared, known)]
    with path.open(encoding=encoding, errors="replace") as file:
        lines = [line for line in itertools.islice(file, 200) if line.strip()]
    if lines and (announced := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):
        return announced[1]

    def split(delimiter: str) -> list[list[str]]:
        text = [" ".join(line.split()) for line in lines] if delimiter == " " else lines
        with suppress(csv.Error):
            return list(csv.reader(text, delimiter=delimiter, skipinitialspace=True))
        return []

    def agreeing(delimiter: str) -> int:
        widths = Counter(map(len, split(delimiter)))
        return max((count for width, count in widths.items() if width > 1), default=0)

    # On a tie the comma loses: between semicolons or tabs it is a decimal mark.
    best, words = max("\t;|,", key=agreeing), split(" ")
    # In a table, a word and a number are one value, such as Year 1, unless the header says not.
    named = names is None or any(
        {*map(folded, names or [""])} <= {*map(folded, w)} for w in words[:9]
    )
    numeric = sum(len(w) > 1 and all(map(is_number, w[named or len(w) > 2 :])) for w in words)
    if numeric > max(agreeing(best), len(lines) // 2):
        return " "
    if agreeing(best) >= len(lines) / 2:
        return best
    # Spaces may cut each line alike. R leaves the header one short, above its names for the rows.
    if names is not None and len(widths := {len(w) for w in words[1:]}) == 1 and min(widths) > 1:
        first = {w[0] for w in words[1:]}
        lacking = min(widths) - len(words[0])
        has_row_names = first == {*map(str, range(1, len(words)))}
        if lacking in (0, 1) and (named or re.search('" | "', lines[1])):
            return " "
        if not names and (has_row_names if lacking == 1 else not lacking and len(first) > 1):
            advice = f"set {key}.delimiter=space, or {key}.delimiter=comma if it is one"
            raise InputError(f"{path} could be one column, or several between spaces; {advice}")
    return ","


def _delimited(path: Source, encoding: str, delimiter: str, key: str) -> Iterator[Row]:
    with path.open(encoding=encoding, newline="") as file:
        lines = (" ".join(line.split()) for line in file) if delimiter == " " else file
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            previous = 0
            for cells in reader:
                line = reader.line_num
                # A stray quote swallows the rows after it into one cell.
                if line > previous + 1 and any(
                    cell.count(delimiter) >= len(cells) - 1 and "\n" in cell for cell in cells
                ):
                    raise csv.Error(f"the quote opened in row {previous + 1} runs over other rows")
                if not (previous == 0 and cells and cells[0].lstrip("\ufeff").startswith("sep=")):
                    yield line, cells
                previous = line
        except UnicodeError:
            raise InputError(f"{path} is not valid {encoding}; set {key}.encoding") from None
        except csv.Error as error:
            raise InputError(f"{path}, row {reader.line_num}: {error}") from None
