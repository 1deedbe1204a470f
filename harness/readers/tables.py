"""Tables of people, read in chunks: as counts over a domain, or as rows."""

import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from harness.readers import chunks
from harness.readers.chunks import Chunk, Irregular
from harness.readers.domains import Categories, Column, Numeric, Weights, is_padded
from harness.readers.headers import header_of, position
from harness.readers.numbers import is_number, parse
from harness.readers.order import Order, folded, order_of
from harness.readers.sheets import open_sheet
from harness.readers.text import Intake
from harness.readers.workbooks import BROKEN
from mechanisms.support.arrays import Floats, Ints
from mechanisms.support.errors import InputError

Result = TypeVar("Result")
_COUNTS = re.compile(r"n|freq(uency)?|counts?|cases|total|(\w*[_ .])?(weights?|wt|count)|\w*wgt\w*")
_MISSING = "the value is missing; set dataset.missing=category or dataset.missing=drop"
_COUNT_THEM = "outside=count counts such rows as errors"
_NO_VALUE = re.compile(r"[?.-]|n/?a|nan|null|none|<na>|#.*")
_MOST_VALUES = 100_000
_HELD_BYTES = 2**26  # A smaller file is parsed once, for all the passes.


class Coded(NamedTuple):
    """One column of a chunk."""

    codes: Floats
    missing: Any  # for each cell, whether its record is to be dropped
    invalid: Any  # for each cell, whether it has no code
    problems: dict[int, ValueError]  # why, by the cell's place among the distinct ones


class Records:
    """The chosen columns of a file or a DataFrame. Each method makes one pass over it."""

    def __init__(
        self,
        path: Any,
        intake: Intake,
        options: Mapping[str, Any],
        columns: Sequence[str] = (),
        domain: Sequence[str] = (),
        *,
        synthetic: bool = False,
    ) -> None:
        """A `synthetic` table may lack the real one's weights. With the option `outside=count`,
        its rows outside the domain are left out, and `outside` says how many."""
        self._synthetic, self.outside = synthetic, 0
        self._counts_outside = options.get("outside") == "count"
        weight, wanted = options.get("weight"), columns or domain
        self._open = lambda: open_sheet(path, intake, "dataset", options, wanted)
        self._sheet, self._intake = self._open(), intake
        self._held: list[Chunk] = []
        self._missing = options.get("missing", "error")
        self._markers = {"", *(_key(marker) for marker in options.get("missing_values", ()))}
        for labels in self._sheet.typed.numbers.values() if self._sheet.typed else ():
            self._markers |= {
                _key(label) for label in labels if _key(labels[label]) in self._markers
            }
        self._first, names = header_of(self._sheet, intake, options.get("header"), wanted, domain)
        self._width, where = len(names), str(self._sheet.path)
        if synthetic and weight is not None and folded(weight) not in map(folded, names):
            weight = None
        self._weight = [] if weight is None else [position(weight, names, where)]
        self._positions = [position(name, names, where) for name in wanted or filter(None, names)]
        if not columns:
            self._positions = [at for at in self._positions if at not in self._weight]
        if len({*self._positions, *self._weight}) < len(self._positions) + len(self._weight):
            raise InputError("dataset.columns names one column twice, or names dataset.weight")
        if not self._positions:
            raise InputError(f"{where} has no column to count by")
        self._all_names = [name or str(at + 1) for at, name in enumerate(names)]
        self.names = [self._all_names[at] for at in self._positions]
        for at, name in enumerate(names):
            cells = [row[at] for _, row in self._sheet.head[self._first :] if len(row) > at]
            if (
                weight is None
                and _COUNTS.fullmatch(folded(name))
                and folded(name) not in map(folded, domain)
                and all(map(str.isdigit, map(str.strip, cells)))
            ):
                intake.warn(
                    f"Column {name!r} looks like counts, but each row is read as one record. If a"
                    f" row stands for that many, set dataset.weight={name}."
                )

    def infer_domain(self, only: Sequence[int] = ()) -> list[tuple[Column, Order]]:
        """Of all the chosen columns, or of `only` those at these places among them."""
        places = only or range(len(self.names))
        seen = self._pass(partial(self._spellings, places))
        if not any(seen):
            why = "it has no rows" + ", or all have a missing value" * (self._missing == "drop")
            raise self._no_records(why)
        names = [self.names[place] for place in places]
        for name, cells in zip(names, seen, strict=True):
            if cells == {""} and self._missing == "error":
                raise InputError(
                    f"{self._sheet.path}: column {name!r} holds no value; leave it out of"
                    " dataset.columns, or set dataset.missing=category"
                )
        domain = f"The domain of {', '.join(names)}" if only else "The domain"
        self._intake.note(
            f"{domain} was inferred from the data. This step is NOT PRIVATE: which values occur"
            " is revealed. Declare it with dataset.domain."
        )
        return [
            self._categories(self._positions[at], cells)
            for at, cells in zip(places, seen, strict=True)
        ]

    def counts(self, domain: Sequence[Column]) -> Floats:
        """Elements are in row-major order: the last column varies fastest."""
        sizes = [column.size for column in domain]

        def count(source: Iterator[Chunk]) -> Floats:
            counts = np.zeros(math.prod(sizes))
            for _, codes, weights in self._converted(source, domain):
                elements = np.ravel_multi_index([c.astype(np.int64) for c in codes], sizes)
                np.add.at(counts, elements, weights)
            return counts

        return self._pass(count)

    def rows(self, domain: Sequence[Column] | None) -> tuple[Ints, Floats]:
        """Each record's row in the file, and its codes or, with no domain, its numbers."""

        def gather(source: Iterator[Chunk]) -> tuple[Ints, Floats]:
            lines, rows, size = [], [], 0
            for own, codes, weights in self._converted(
                source, domain or [Numeric()] * len(self.names)
            ):
                size += int(weights.sum()) * len(codes)
                self._intake.limits.check(
                    "data_entries", size, "the table's cells", "use fewer rows"
                )
                lines.append(np.repeat(own, weights.astype(np.int64)))
                rows.append(np.repeat(np.transpose(codes), weights.astype(np.int64), axis=0))
            return np.concatenate(lines), np.concatenate(rows)

        return self._pass(gather, widen=domain is None)

    def _pass(self, consume: Callable[[Iterator[Chunk]], Result], widen: bool = False) -> Result:
        sheet, positions = self._sheet, self._positions + self._weight
        if sheet.typed:
            return consume(chunks.typed(sheet, positions, widen=widen))
        try:
            source = chunks.quick(sheet, self._first, self._width, positions)
            if not self._held and os.path.getsize(sheet.path) <= _HELD_BYTES:
                self._held = list(source)
            return consume(iter(self._held) if self._held else source)
        except (Irregular, InputError):  # The careful reader also knows an error's row for sure.
            return consume(chunks.careful(self._open(), self._first, self._width, positions))

    def _no_records(self, why: str) -> InputError:
        return InputError(f"{self._sheet.path} has no records to count: {why}")

    def _is_missing(self, cell: str) -> bool:
        return _key(cell.split(BROKEN)[1] if cell.startswith(BROKEN) else cell) in self._markers

    def _spellings(self, places: Sequence[int], source: Iterator[Chunk]) -> list[set[str]]:
        """Each column's cells in the records that are kept, with "" for any that is missing."""
        seen: list[set[str]] = [set() for _ in places]
        for chunk in source:
            columns = [(c.indices.to_numpy(), c.dictionary.to_pylist()) for c in chunk.columns]
            kept = np.ones(len(chunk.lines), dtype=bool)
            for codes, cells in columns:
                cells[:] = ["" if self._is_missing(cell) else cell.strip() for cell in cells]
                if self._missing == "drop" and "" in cells:
                    kept &= np.array(list(map(bool, cells)))[codes]
            for place, values in zip(places, seen, strict=True):
                name, (codes, cells) = self.names[place], columns[place]
                values.update(cells[code] for code in np.flatnonzero(np.bincount(codes[kept])))
                if len(values) > _MOST_VALUES:
                    raise InputError(f"column {name!r} has too many values; declare bins for it")
        return seen

    def _categories(self, at: int, cells: set[str]) -> tuple[Column, Order]:
        name, spellings = self._all_names[at], sorted(cell for cell in cells if cell[:1] > BROKEN)
        numbers = self._sheet.numbers
        values: dict[Any, Any] = {}
        for text in spellings:
            number = None if is_padded(text) else numbers.maybe(text)
            if number is None or text.isalpha():
                values.setdefault(folded(text) if number is None else number, text)
            else:
                values.setdefault(number, int(number) if number.is_integer() else number)
        names = list(values.values())
        order = order_of(list(map(str, names)))
        if self._sheet.typed and at in self._sheet.typed.orders:
            names = [
                text.strip() for text in self._sheet.typed.orders[at] if not self._is_missing(text)
            ]
            order = Order(list(range(len(names))), "as the file orders it")
        elif len(names) < len(spellings):
            self._intake.note(
                f"Column {name!r}: {len(spellings)} spellings that differ only in case, spacing or"
                f" number format were merged into {len(names)} values."
            )
        texts = [text for text in names if isinstance(text, str) and not is_number(text)]
        marks = [text for text in texts if _NO_VALUE.fullmatch(folded(text))]
        if marks := marks if marks == texts != names else [text for text in marks if text == "?"]:
            self._intake.warn(
                f"Column {name!r}: {marks[0]!r} is read as a category; see dataset.missing_values."
            )
        column = Categories([names[place] for place in order.places])
        if self._missing == "category":
            column.missing = "" in cells
        return column, order

    def _converted(
        self, source: Iterator[Chunk], domain: Sequence[Column]
    ) -> Iterator[tuple[Ints, list[Floats], Floats]]:
        """Each chunk's kept records: their rows, their codes by column, and their weights."""
        kept = dropped = self.outside = 0
        positions, columns = self._positions + self._weight, [*domain, Weights()]
        for chunk in source:
            coded = list(map(self._coded, chunk.columns, columns, positions))
            # A record that is dropped may hold anything in its other columns.
            whole = ~np.logical_or.reduce([each.missing for each in coded])
            inside = whole.copy()
            for each, cells, at in zip(coded, chunk.columns, positions, strict=True):
                invalid = each.invalid & whole
                if invalid.any() and (at in self._weight or not self._counts_outside):
                    first = int(invalid.argmax())
                    problem = each.problems[cells.indices[first].as_py()]
                    raise self._sheet.error(chunk.lines[first], repr(self._all_names[at]), problem)
                inside &= ~invalid
            codes = [each.codes for each in coded]
            weights = np.nan_to_num(codes.pop()) if self._weight else np.ones(len(whole))
            dropped += int(weights[~whole].sum())
            self.outside += int(weights[whole & ~inside].sum())
            rows = slice(None) if inside.all() else inside
            kept += int(weights[rows].sum())
            yield chunk.lines[rows], [own[rows] for own in codes], weights[rows]
        if not kept:
            why = (
                "all have a missing value" if dropped else "it has no rows, or their weights are 0"
            )
            raise self._no_records("all are outside the domain" if self.outside else why)
        if dropped:
            where = f"{self._sheet.path}: " if self._synthetic else ""
            self._intake.note(
                f"{where}Dropped {dropped:,} of {kept + dropped:,} records, for a missing value."
            )

    def _coded(self, cells: pa.DictionaryArray, column: Column, at: int) -> Coded:
        """Each distinct cell is converted once, and plain numbers all together."""
        indices, distinct, numbers = cells.indices.to_numpy(), cells.dictionary, self._sheet.numbers
        codes = np.full(len(distinct), np.nan)
        if isinstance(column, Numeric):
            values = numbers.plain(distinct)
            marked = np.isin(values, [m for m in self._markers if isinstance(m, float)])
            codes = np.where(marked, np.nan, column.codes(values))
        used = np.bincount(indices, minlength=len(distinct)) > 0
        if isinstance(column, Categories):
            column.expect(distinct.filter(used).to_pylist())
        missing, invalid, problems = np.zeros_like(used), np.zeros_like(used), {}
        first_is_fatal = self._missing != "drop" and not self._counts_outside
        for index in np.flatnonzero(np.isnan(codes) & used).tolist():
            try:
                codes[index] = self._code(distinct[index].as_py(), column, at)
                missing[index] = math.isnan(codes[index])
            except ValueError as problem:
                invalid[index], problems[index] = True, problem
                if first_is_fatal:
                    break
        if isinstance(column, Categories):
            used &= ~np.isnan(codes)
            self._check_merges(at, distinct.filter(used).to_pylist(), codes[used])
        return Coded(codes[indices], missing[indices], invalid[indices], problems)

    def _code(self, cell: str, column: Column, at: int) -> float:
        is_weight, typed = at in self._weight, self._sheet.typed
        if self._is_missing(cell):
            if column.missing or (self._missing == "drop" and not is_weight):
                return column.count if column.missing else math.nan
            if self._synthetic:
                raise ValueError(f"the value is missing, as no real one is; {_COUNT_THEM}")
            raise ValueError("dataset.weight is missing here" if is_weight else _MISSING)
        if cell.startswith(BROKEN):
            raise ValueError(cell.split(BROKEN)[2])
        try:
            return column.code(cell, self._sheet.numbers)
        except ValueError as problem:
            if typed and (number := typed.numbers.get(at, {}).get(cell)):
                with suppress(ValueError):
                    return column.code(number, self._sheet.numbers)
            if is_weight:
                raise
            advice = "if it marks a missing value, list it in dataset.missing_values"
            raise ValueError(f"{problem}; {_COUNT_THEM if self._synthetic else advice}") from None

    def _check_merges(self, at: int, cells: list[str], codes: Floats) -> None:
        padded = {
            code: cell.strip()
            for cell, code in zip(cells, codes, strict=True)
            if is_padded(cell.strip())
        }
        for cell, code in zip(cells, codes, strict=True):
            if padded.get(code, cell.strip()) != cell.strip() and is_number(cell):
                self._intake.warn(
                    f"Column {self._all_names[at]!r}: {padded[code]!r} and {cell.strip()!r} fall"
                    " in one category. To keep them apart, list both as text in dataset.domain."
                )
                return


def _key(cell: str) -> str | float:
    number = None if is_padded(cell.strip()) else parse(cell, ".")
    return folded(cell) if number is None else number
