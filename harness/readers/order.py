"""The order of a column's labels, where no domain file gives one.

An order is certain only if every label is wholly understood, and all in the same way.
"""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from harness.readers.numbers import YEAR, parse

_N = r"(-?(?:inf|∞|\.\d+|\d{1,3}(?:[ ,.']\d{3})+(?:[.,]\d+)?|\d+(?:[.,]\d*)?(?:e[+-]?\d+)?))"
_UNIT = r"(?: ?(%|[^\W\d]+))??"
_BELOW = r"<=?|≤|under|below|(?:less|fewer|younger) than|up to|at most|before"
_ABOVE = r">=?|≥|over|above|(?:more|greater|older) than|at least|after"
# Each gives a band's lower end and its unit, then its upper end and its unit. An end may be open.
_BANDS = (
    rf"{_N}{_UNIT} ?(?:-|to|to under|to less than) ?{_N}{_UNIT}",
    rf"[\[(\]] ?{_N}() ?[,;] ?{_N}() ?[\])\[]",
    rf"()()(?:{_BELOW}) ?{_N}{_UNIT}",
    rf"()(){_N}{_UNIT} (?:or|and) (?:less|fewer|under|below|younger)",
    rf"(?:{_ABOVE}) ?{_N}{_UNIT}()()",
    rf"{_N}{_UNIT} ?(?:\+|plus|(?:or|and) (?:more|over|above|older|up)){_UNIT}()",
)
_TIMES = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_NAMED = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%b %Y", "%B %Y", "%b", "%B")
_GENERATION = 25 * 365 * 86400  # seconds. Over more, two digits may not tell a year's century.


@dataclass(frozen=True)
class Order:
    places: list[int]  # of the values, from first to last
    basis: str
    doubt: str = ""  # why it may not be the order that is meant


def folded(text: str) -> str:
    """A name without its letter case, stray spaces or Unicode spelling."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\ufeff", "").split()).casefold()


def order_of(texts: Sequence[str], marks: str = ".,") -> Order:
    """With a doubt, it is only a guess: by the first number in each label, or by the alphabet.
    `marks` are the decimal marks that the labels may use."""
    labels = [re.sub("[−–—]", "-", folded(text)) for text in texts]
    natural = list(map(_natural, labels))

    def by(keys: Sequence[Any]) -> list[int]:
        return sorted(range(len(texts)), key=lambda at: (keys[at], natural[at]))

    has_a_number = any(parse(text, ".") is not None for text in texts)
    if not has_a_number and (readings := times_of(texts)):
        orders = [by([math.inf if math.isnan(t) else t for t in each]) for each in readings]
        return Order(orders[0], "by time", _doubt_of_dates(texts, readings[0], orders))
    if periods := _periods(labels):
        return Order(by(periods), "by time")
    basis = "by value" if has_a_number else "by the numbers in it"
    if labels and (orders := list(map(by, _readings_as_bands(labels, marks)))):
        doubt = "its numbers may be thousands, or decimals" if orders[0] != orders[-1] else ""
        parts = {label.partition(".")[2] for label in labels}
        if "10" in parts and any(len(part) == 1 for part in parts):  # as in 2020.9, 2020.10
            doubt = "a dot may join two whole numbers"
        return Order(orders[0], basis, doubt)
    numbered = [parts for parts in natural if parts[1:]]
    if len(texts) - len(numbered) > (len(texts) if has_a_number else 1) or not numbered:
        doubt = "only the alphabet gives its order" if texts[1:] else ""
        return Order(by([0] * len(texts)), "by the alphabet", doubt)
    firsts = [
        (parts[1], not re.search(_BELOW, parts[0])) if parts[1:] else (math.inf, True)
        for parts in natural
    ]
    return Order(by(firsts), basis, "not all its labels are understood" if texts[1:] else "")


def _doubt_of_dates(texts: Sequence[str], times: list[float], orders: list[list[int]]) -> str:
    if any(map(math.isnan, times)):
        return "not all its labels are dates"
    if max(times) - min(times) > _GENERATION and not all(re.search(r"\d{4}", t) for t in texts):
        return "years of two digits do not tell their century"
    return "day and month cannot be told apart" if orders[0] != orders[-1] else ""


def _periods(labels: Sequence[str]) -> list[list[int]] | None:
    """All in one form, of a year and the parts of it: 2019Q4, 2018/19, or 11/2019."""
    if len({re.sub(r"\d+", "0", label) for label in labels}) == 1:
        numbers = [list(map(int, re.findall(r"\d+", label))) for label in labels]
        if all(re.fullmatch(rf"\D*{YEAR}(?:[^\d.,]+\d\d?)+", each) for each in labels):
            return numbers
        if all(re.fullmatch(rf"\D*\d\d?[ /,.-]+{YEAR}", each) for each in labels):
            return [each[::-1] for each in numbers]
    return None


def _readings_as_bands(labels: Sequence[str], marks: str) -> Iterator[list[tuple[float, float]]]:
    """Each way to read them as numbers or bands, of one unit, that do not overlap."""
    signs = {c for label in labels for c in label if unicodedata.category(c) == "Sc"}
    labels = [label.replace(min(signs), "") for label in labels] if signs else labels
    word = re.match(rf"(?!{_BELOW}|{_ABOVE}|true|false)[^\W\d]++(?!-)[ .]?", labels[0])
    name = word[0] if word and all(label.startswith(word[0]) for label in labels) else ""
    parts = [_ends_and_units(label.removeprefix(name)) for label in labels]
    if len({units for _, units in parts}) > 1 or any(len(units) > 1 for _, units in parts):
        return
    # Commas are thousands, unless they cannot be. So may dots be, if they always group threes.
    for mark in marks:
        bands: list[Any] = [(_end(low, mark, -1), _end(high, mark, 1)) for (low, high), _ in parts]
        if any(None in band or band[0] > band[1] for band in bands):
            continue
        gaps = [after[0] - before[1] for before, after in itertools.pairwise(sorted(bands))]
        # A word may change a number's meaning, as in FY99 or BC 300, unless they simply count up.
        if all(gap in (0, 1) if name else gap >= 0 for gap in gaps):
            yield bands
            if not any("." in label for label in labels):
                return


def _ends_and_units(label: str) -> tuple[tuple[str, str], frozenset[str]]:
    """A label that is no band stands for one number, if it is one."""
    for pattern in _BANDS if parse(label, ".") is None else ():
        if found := re.fullmatch(pattern, label):
            low, unit, high, other = (part or "" for part in found.groups())
            if not re.fullmatch(rf"{_N}|", high):  # The unit follows the sign, as in 65+ years.
                high, other = "", high
            units = frozenset(re.sub(r"(?<=..)s$", "", each) for each in (unit, other) if each)
            return (low, high), units
    return (label or "?", label or "?"), frozenset()


def _end(text: str, mark: str, side: int) -> float | None:
    if re.fullmatch("(-?(inf|∞))?", text):
        return math.inf * (-1 if text.startswith("-") else 1 if text else side)
    return parse(text, mark, exact=True)


def _natural(label: str) -> list[Any]:
    """Text and numbers in turn, starting with text."""
    number = r"((?<![\w.])-?\d+(?:\.\d+)?|\d+(?:\.\d+)?)"
    parts = re.split(number, re.sub(r"(?<=\d),(?=\d{3}\b)", "", label))
    return [float(part) if place % 2 else part for place, part in enumerate(parts)]


def times_of(texts: Sequence[str]) -> list[list[float]]:
    """Each way of reading most of them as dates, the likelier first. NaN stands for the rest."""
    cells = pd.Series(list(texts), dtype=object).astype(str).str.strip()
    spaced = cells.str.replace(r"[-/.,\s]+", " ", regex=True)
    firsts = ("%d %m", "%m %d") if cells.str.match(r"\d+\.\d").any() else ("%m %d", "%d %m")
    numeric = [f"{first} {year}" for first in firsts for year in ("%Y", "%y")]
    tries = [(cells.where(cells.str.match(r"\d{4}[-/]\d\d?[-/]\d")), "ISO8601")]
    if cells.str.match(r"\d\d?[-/.]\d\d?[-/.]\d\d").any():
        tries += [(spaced, day + time) for day, time in itertools.product(numeric, _TIMES)]
    tries += [(spaced, day) for day in _NAMED]
    found = [pd.to_datetime(some, format=form, errors="coerce", utc=True) for some, form in tries]
    most = max(int(each.notna().sum()) for each in found)
    if 2 * most <= len(cells):
        return []
    epoch = pd.Timestamp(0, tz="UTC")
    return [
        (each - epoch).dt.total_seconds().tolist() for each in found if each.notna().sum() == most
    ]


def shown(names: Sequence[Any]) -> str:
    listed = list(map(str, names))
    return ", ".join(listed if len(listed) <= 12 else [*listed[:8], "...", *listed[-3:]])
