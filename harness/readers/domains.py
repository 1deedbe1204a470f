"""The domain of one column of a table: a size, a list of categories, or bin edges."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from harness.readers.formulas import unquoted
from harness.readers.numbers import NumberFormat, parse
from harness.readers.order import folded, shown, times_of
from mechanisms.data import domain
from mechanisms.support.arrays import Floats


class Column(ABC):
    """With `missing`, one more category comes last. None leaves that to `dataset.missing`."""

    count: int
    missing: bool | None = None

    @property
    def size(self) -> int:
        return self.count + bool(self.missing)

    @abstractmethod
    def code(self, cell: str, numbers: NumberFormat) -> float:
        """The cell's index in the domain. A `ValueError` says why it has none."""

    @abstractmethod
    def frozen(self, name: str) -> domain.Column:
        """As the mechanisms and their releases know it."""


class Numeric(Column):
    """Any number stands for itself."""

    count, wanted, fractions = 0, "a number", True

    def codes(self, values: Floats) -> Floats:
        """NaN for a value that is outside the domain."""
        return values

    def code(self, cell: str, numbers: NumberFormat) -> float:
        (code,) = self.codes(np.array([numbers.value(cell, fractions=self.fractions)]))
        if math.isnan(code):
            raise ValueError(f"{cell.strip()!r} is {self.wanted}")
        return float(code)

    def frozen(self, name: str) -> domain.Column:
        return domain.Column(name, self.count, missing=bool(self.missing))


class Weights(Numeric):
    fractions = False
    wanted = "negative or fractional, but dataset.weight must count whole records; round it first"

    def codes(self, values: Floats) -> Floats:
        return np.where((values >= 0) & (values % 1 == 0), values, np.nan)


class Codes(Weights):
    def __init__(self, size: int) -> None:
        self.count, self.wanted = size, f"outside the domain, 0 to {size - 1}"

    def codes(self, values: Floats) -> Floats:
        return np.where(values < self.count, super().codes(values), np.nan)


class Bins(Numeric):
    """Each bin holds its lower edge; the last holds its upper edge too. Any `codes` follow."""

    def __init__(self, edges: Sequence[float], codes: Sequence[Any] = ()) -> None:
        self._edges, self._codes = tuple(edges), Categories(codes)
        self.count = len(edges) - 1 + len(codes)
        self._listed = [n for code in codes if (n := parse(str(code), ".")) is not None]
        self.wanted = f"outside the bins, {edges[0]:g} to {edges[-1]:g}"

    def codes(self, values: Floats) -> Floats:
        bins = np.searchsorted(self._edges[1:-1], values, side="right")
        inside = (self._edges[0] <= values) & (values <= self._edges[-1])
        # A number that is listed as a category is that category, though a bin would hold it.
        return np.where(inside & ~np.isin(values, self._listed), bins, np.nan)

    def frozen(self, name: str) -> domain.Column:
        return domain.Column(name, 0, self._edges, tuple(self._codes.values), bool(self.missing))

    def code(self, cell: str, numbers: NumberFormat) -> float:
        if self._codes.count:
            with suppress(ValueError):
                return len(self._edges) - 1 + self._codes.code(cell, numbers)
        return super().code(cell, numbers)


class Undeclared(Numeric):
    """A domain names it, but lists no values; or has a `problem`, which matters if it is used."""

    def __init__(self, problem: str = "") -> None:
        self.problem = problem


def is_padded(text: str) -> bool:
    """A leading zero marks a code."""
    return bool(re.match(r"0\d", text))


class Categories(Column):
    """A cell matches exactly, or else up to case and spaces, or else as a number or a date."""

    def __init__(self, values: Sequence[Any]) -> None:
        self.values, self.count = list(values), len(values)
        self._exact = {str(value): index for index, value in enumerate(values)}
        self._unmatched: set[str] = set()
        self._loose: dict[str | float, list[int]] = {}
        for name, index in sorted(self._exact.items(), key=lambda item: is_padded(item[0])):
            self._loose.setdefault(folded(name), []).append(index)
            number = parse(name, ".", exact=True)
            if number is not None and not (is_padded(name) and number in self._loose):
                self._loose.setdefault(number, []).append(index)

    @cached_property
    def _times(self) -> dict[float, int]:
        return {time: self._exact[text] for text, time in _settled(list(self._exact)).items()}

    def expect(self, cells: Sequence[str]) -> None:
        """Cells that are about to be read, of which one may settle day and month for the rest."""
        if new := {cell.strip() for cell in cells} - self._exact.keys() - self._unmatched:
            self._unmatched |= new
            vars(self).pop("_cells_times", None)

    @cached_property
    def _cells_times(self) -> dict[str, float]:
        return _settled(sorted(self._unmatched))

    def code(self, cell: str, numbers: NumberFormat) -> float:
        text = cell.strip()
        for spelling in (cell, text, unquoted(text)):
            if spelling in self._exact:
                return self._exact[spelling]
        matches = self._loose.get(folded(text)) or self._loose.get(folded(unquoted(text)))
        if matches is None and any(parse(text, mark) is not None for mark in ".,"):
            matches = self._loose.get(numbers.value(text, exact=True))
        if matches is None and self._times:
            time = self._cells_times.get(text, _settled([text]).get(text))
            if time in self._times:
                return self._times[time]
        if matches is None or len(matches) > 1:
            hint = "" if text.isascii() else "; if its letters look wrong, set dataset.encoding"
            listed = shown(self.values)
            raise ValueError(f"{text!r} is not one of the domain's categories ({listed}){hint}")
        return matches[0]

    def frozen(self, name: str) -> domain.Column:
        return domain.Column(name, categories=tuple(self.values), missing=bool(self.missing))


def _settled(texts: Sequence[str]) -> dict[str, float]:
    """The time of each one that all the best readings agree on."""
    readings = zip(texts, *times_of(texts), strict=True) if texts else ()
    return {
        text: times[0] for text, *times in readings if times and all(t == times[0] for t in times)
    }
