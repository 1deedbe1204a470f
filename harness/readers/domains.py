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
    def form(self) -> dict[str, Any]: ...

    def declared(self) -> Any:
        """As a domain file holds it."""
        form = self.form() | ({} if self.missing is None else {"missing": self.missing})
        return form if len(form) > 1 or "edges" in form else next(iter(form.values()))

    def frozen(self, name: str) -> domain.Column:
        """As the mechanisms and their releases know it."""
        form = self.form()
        edges, categories = tuple(form.get("edges", ())), tuple(form.get("categories", ()))
        return domain.Column(name, form.get("size", 0), edges, categories, bool(self.missing))

    def described(self) -> str:
        (kind, value), *others = self.form().items()
        words = (
            f"0 to {value - 1}" if kind == "size" else "bins at " * (kind == "edges") + shown(value)
        )
        words += "".join(f", then {shown(labels)}" for _, labels in others)
        return words + ", then missing" * bool(self.missing)


class Numeric(Column):
    """Any number stands for itself."""

    count, wanted, fractions = 0, "a number", True

    def codes(self, values: Floats) -> Floats:
        """NaN for a value that is outside the domain."""
        return values

    def code(self, cell: str, numbers: NumberFormat) -> float:
        if math.isnan(
            code := self.codes(np.array([numbers.value(cell, fractions=self.fractions)]))[0]
        ):
            raise ValueError(f"{cell.strip()!r} is {self.wanted}")
        return float(code)

    def form(self) -> dict[str, Any]:
        return {"size": self.count}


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
        self._edges, self.count, self._codes = (
            list(edges),
            len(edges) - 1 + len(codes),
            Categories(codes),
        )
        self._listed = [n for code in codes if (n := parse(str(code), ".")) is not None]
        self.wanted = f"outside the bins, {edges[0]:g} to {edges[-1]:g}"

    def codes(self, values: Floats) -> Floats:
        bins = (
            np.minimum(np.searchsorted(self._edges, values, side="right"), len(self._edges) - 1) - 1
        )
        inside = (self._edges[0] <= values) & (values <= self._edges[-1])
        # A number that is listed as a category is that category, though a bin would hold it.
        return np.where(inside & ~np.isin(values, self._listed), bins, np.nan)

    def form(self) -> dict[str, Any]:
        return {"edges": self._edges} | (self._codes.form() if self._codes.count else {})

    def code(self, cell: str, numbers: NumberFormat) -> float:
        if self._codes.count:
            with suppress(ValueError):
                return len(self._edges) - 1 + self._codes.code(cell, numbers)
        return super().code(cell, numbers)


class Unbinned(Numeric):
    """A binned column's own numbers. Its other values get a code that means nothing."""

    def __init__(self, bins: Bins) -> None:
        self._bins, self.missing = bins, bins.missing

    def codes(self, values: Floats) -> Floats:
        return np.where(np.isnan(self._bins.codes(values)), np.nan, values)

    def code(self, cell: str, numbers: NumberFormat) -> float:
        code = self._bins.code(cell, numbers)
        with suppress(ValueError):
            return float(np.nan_to_num(numbers.value(cell, fractions=True)))
        return code


class Undeclared(Column):
    """A data dictionary names it, but lists no values."""

    def code(self, cell: str, numbers: NumberFormat) -> float:
        raise NotImplementedError

    def form(self) -> dict[str, Any]:
        raise NotImplementedError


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
            number = parse(name, ".")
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
            matches = self._loose.get(numbers.value(text))
        if matches is None and self._times:
            time = self._cells_times.get(text, _settled([text]).get(text))
            if time in self._times:
                return self._times[time]
        if matches is None or len(matches) > 1:
            hint = "" if text.isascii() else "; if its letters look wrong, set dataset.encoding"
            listed = shown(self.values)
            raise ValueError(f"{text!r} is not one of the domain's categories ({listed}){hint}")
        return matches[0]

    def form(self) -> dict[str, Any]:
        return {"categories": self.values}


def _settled(texts: Sequence[str]) -> dict[str, float]:
    """The time of each one that all the best readings agree on."""
    readings = zip(texts, *times_of(texts), strict=True) if texts else ()
    return {
        text: times[0] for text, *times in readings if times and all(t == times[0] for t in times)
    }
