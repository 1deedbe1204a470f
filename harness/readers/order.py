"""The order of a column's values, where no domain file gives one."""

import itertools
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from harness.readers.numbers import YEAR, parse

_NUMBER = re.compile(r"((?<![\w.])-?\d+(?:\.\d+)?|\d+(?:\.\d+)?)")
_END = r"[+-]?(?:inf|∞|\d+(?:\.\d*)?(?:e[+-]?\d+)?|\.\d+|\d{1,3}(?:,\d{3})+)"
_INTERVAL = re.compile(rf"[\[(\]] ?({_END}) ?[,;] ?({_END}) ?[\])\[]")
_PERIOD = rf"[^\W\d]* ?\d\d?[ /,.-]+{YEAR}"  # a month, quarter or week, and then its year
_BELOW = {"<", "≤", "under", "below", "less", "fewer", "up", "younger", "before", "most"}
_ABOVE = {">", "over", "above", "more", "greater", "older", "after", "+", "plus"}
_JOINING = _BELOW | _ABOVE | {"≥", "to", "and", "or", "than", "at", "least", "from", "inf"}
_TIMES = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_NAMED = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%b %Y", "%B %Y", "%b", "%B")


@dataclass(frozen=True)
class Order:
    places: list[int]  # of the values, from first to last
    basis: str
    doubt: str = ""  # why it may not be the order that is meant


def folded(text: str) -> str:
    """A name without its letter case, stray spaces or Unicode spelling."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\ufeff", "").split()).casefold()


def order_of(texts: Sequence[str]) -> Order:
    """Dates by time, and numbers and bands by value. Codes with no number in them come last."""
    keys = list(map(_natural, texts))

    def by(first: Sequence[Any]) -> list[int]:
        ranks = [math.inf if pd.isna(value) else value for value in first]
        return sorted(range(len(texts)), key=lambda i: (ranks[i], keys[i]))

    any_number = any(parse(text, ".") is not None for text in texts)
    if not any_number and (readings := [by(reading) for reading in times_of(texts)]):
        doubt = "day and month cannot be told apart" if readings[0] != readings[-1] else ""
        return Order(readings[0], "by time", doubt)
    if all(re.fullmatch(_PERIOD, folded(text)) for text in texts if re.search(r"\d", text)) and (
        2 * sum(len(key) > 1 for key in keys) > len(texts)
    ):
        return Order(by([key[3] if key[1:] else None for key in keys]), "by time")
    bands = list(map(_band, texts))
    known = [band for band in bands if band]
    wordings = {band.wording for band in known} - {()}
    if not any_number and (not known or len(texts) - len(known) > 1 or _prefixes(keys, bands) > 1):
        doubt = "only the alphabet gives its order" if len(texts) > 1 else ""
        return Order(by([0] * len(texts)), "by the alphabet", doubt)
    places = sorted(by([0] * len(texts)), key=lambda i: (bands[i] or _LAST).start)
    ends = [band.end for band in (bands[i] for i in places) if band and band.end is not None]
    doubt = ""
    if len(wordings) > 1:
        doubt = "its numbers may be in different units"
    elif ends != sorted(ends) or any(band.fraction for band in known):
        doubt = "the numbers in its labels do not settle their order"
    return Order(places, "by value" if any_number else "by the numbers in it", doubt)


class _Band(NamedTuple):
    start: tuple[float, int]  # its first number; then -1 if it lies below that, and 1 if above
    end: float | None = None  # its last number, if it has several
    wording: tuple[str, ...] = ()
    fraction: bool = False  # or a day and a month


_LAST = _Band((math.inf, 2))


def _band(text: str) -> _Band | None:
    label = folded(text).replace("−", "-")
    if (value := parse(label, ".")) is not None:
        return _Band((value, 0))
    if interval := _INTERVAL.fullmatch(label):
        low, high = (float(end.replace("∞", "inf").replace(",", "")) for end in interval.groups())
        return _Band((low, int(label[0] != "[")), high)
    parts = _natural(label)
    if not (numbers := parts[1::2]):
        return None
    words = re.findall(r"[^\W\d]+|[<>≤≥+]", " ".join(parts[::2]))
    wording = tuple(dict.fromkeys(w.removesuffix("s") or w for w in words if w not in _JOINING))
    if len(numbers) == 1:
        below = _BELOW & set(words) and "and up" not in label
        side = -1 if below else int(bool(_ABOVE & set(words)))
        return _Band((numbers[0], side), None, wording)
    if re.fullmatch(r"\d\d?/\d\d?", label) and numbers[0] < numbers[1] <= 10:
        return _Band((numbers[0] / numbers[1], 0), fraction=True)
    return _Band((numbers[0], 0), None if re.match(YEAR, label) else numbers[-1], wording)


def _prefixes(keys: Sequence[list[Any]], bands: Sequence[_Band | None]) -> int:
    """How many different words stand before the labels' first numbers."""
    before = (
        re.findall(r"[^\W\d]+", key[0]) for key, band in zip(keys, bands, strict=True) if band
    )
    return len({tuple(word for word in words if word not in _JOINING) for words in before} - {()})


def _natural(text: str) -> list[Any]:
    """Text and numbers in turn, starting with text."""
    parts = _NUMBER.split(re.sub(r"(?<=\d),(?=\d{3}\b)", "", folded(text)))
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
