"""Numbers as people write them. One file has one decimal mark."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mechanisms.support.arrays import Floats
from mechanisms.support.errors import InputError

_SPELLINGS = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "’": "'"})
_TRUTH = {"true": 1.0, "false": 0.0}
YEAR = r"(?:18|19|20|21)\d\d"
_FRACTION = re.compile(rf"(?!{YEAR}/)([+-]?\d+)/(?!{YEAR}$)([1-9]\d*)")


def _pattern(mark: str) -> re.Pattern[str]:
    group = r"[, ']" if mark == "." else r"[. ']"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {mark: _pattern(mark) for mark in ".,"}


def parse(cell: str, mark: str, *, fractions: bool = False, exact: bool = False) -> float | None:
    """The finite number in `cell`, or None. Only a cell that is no label may be a fraction. With
    `exact`, a whole number that is too long for a float is an int."""
    text = cell.translate(_SPELLINGS).strip()
    if _PATTERNS[mark].fullmatch(text):
        value = float(digits := re.sub(rf"[^\d{mark}eE+-]", "", text).replace(mark, "."))
        if not math.isfinite(value):
            return None
        return int(Decimal(digits)) if exact and abs(value) >= 2**53 else value
    if fractions and (fraction := _FRACTION.fullmatch(text)):
        return int(fraction[1]) / int(fraction[2])
    return _TRUTH.get(text.lower())


def is_number(cell: str) -> bool:
    return parse(cell, ".", fractions=True) is not None or parse(cell, ",") is not None


class NumberFormat:
    """Takes its decimal mark from the option, or else from cells that only one mark explains."""

    def __init__(
        self, sample: Iterable[str], *, key: str, declared: str | None, assumed: str | None
    ) -> None:
        declared = {"comma": ",", "point": ".", "dot": "."}.get(str(declared), declared)
        if declared not in (None, ".", ","):
            raise InputError(f"{key}.decimal must be point or comma, not {declared!r}")
        self._hint = f"set {key}.decimal=point or {key}.decimal=comma"
        self._assumed, self.mark = assumed, declared
        if declared is None:
            marked = {cell for cell in sample if "." in cell or "," in cell}
            votes = [(parse(cell, ".") is None) - (parse(cell, ",") is None) for cell in marked]
            if sum(votes):
                self.mark = "," if sum(votes) > 0 else "."
        self.possible_marks = self.mark or ".,"

    def value(self, cell: str, *, fractions: bool = True, exact: bool = False) -> float:
        """The cell's number. A `ValueError` says what is wrong; the caller adds where."""
        if not cell.strip():
            raise ValueError("the value is missing")
        point, comma = (parse(cell, mark, fractions=fractions, exact=exact) for mark in ".,")
        if point is None and comma is None:
            raise ValueError(f"{cell.strip()!r} is not a finite number")
        if point != comma and self.mark is None:
            if point is None or comma is None:
                self.mark = "," if point is None else "."
            elif self._assumed == "." and "." in cell:
                self.mark = "."
            else:
                raise ValueError(f"{cell.strip()!r} could be {point:g} or {comma:g}; {self._hint}")
        number = comma if self.mark == "," else point
        if number is None:
            raise ValueError(
                f"{cell.strip()!r} has another decimal mark than the rest; {self._hint}"
            )
        return number

    def maybe(self, cell: str) -> float | None:
        """None for a cell that is no number here."""
        with suppress(ValueError):
            return self.value(cell, fractions=False, exact=True)
        return None

    def plain(self, cells: pa.Array) -> Floats:
        """The numbers among many cells that need no judgement; NaN for the others."""
        if self.mark == ".":
            with suppress(pa.ArrowInvalid):
                values = cells.cast(pa.float64()).to_numpy()
                return np.where(np.isfinite(values), values, np.nan)
        cells = pc.utf8_trim_whitespace(cells)
        fraction = "" if self.mark is None else rf"(\{self.mark}\d+)?"
        simple = pc.if_else(
            pc.match_substring_regex(cells, rf"^-?\d{{1,15}}{fraction}$"), cells, None
        )
        numbers = pc.replace_substring(simple, ",", ".").cast(pa.float64())
        return np.array(numbers.to_numpy(zero_copy_only=False))
