"""Fits a table into a width: text wraps, numbers never do, and too many columns are split off."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

Measure = Callable[[str], float]
_NUMERIC = re.compile(r"[δ\[(]?[-−+]?[\d∞][-−+\d.,e∞%=±\[\]() ]*")


@dataclass
class Column:
    index: int
    numeric: bool
    width: float
    body: float  # the width at which no cell wraps
    whole: float  # and no heading either


def fitted(
    lines: Sequence[Sequence[str]], keys: int, measure: Measure, gap: float, room: float
) -> list[list[Column]]:
    """The columns of each part. `lines` starts with the header, and each part with the `keys`."""
    parts: list[list[int]] = [[]]

    def column(index: int) -> Column:
        heading, *cells = (line[index] for line in lines)
        filled = [cell for cell in cells if cell]
        numeric = 2 * sum(bool(_NUMERIC.fullmatch(cell)) for cell in filled) > len(filled)
        words = [word for text in (heading, *cells) for word in text.split()]
        solid = [cell for cell in filled if numeric and _NUMERIC.fullmatch(cell)]
        body = max(map(measure, filled), default=0)
        least = max(map(measure, [*words, *solid]), default=0)
        width = min(max(least, min(max(body, measure(heading)), room / 8)), room / 3)
        return Column(index, numeric, width, max(width, body), max(width, body, measure(heading)))

    def spare(columns: Sequence[Column]) -> float:
        return room + gap - sum(each.width + gap for each in columns)

    narrowest = list(map(column, range(len(lines[0]))))
    for index in range(len(narrowest)):
        if len(parts[-1]) > keys and spare([narrowest[i] for i in (*parts[-1], index)]) < 0:
            parts.append(list(range(keys)))
        parts[-1].append(index)
    found = [[Column(**vars(narrowest[index])) for index in part] for part in parts]
    for columns in found:
        for goal in ("body", "whole"):
            wanting = sorted(columns, key=lambda each: getattr(each, goal) - each.width)
            for left, each in zip(range(len(wanting), 0, -1), wanting, strict=True):
                each.width += max(0, min(getattr(each, goal) - each.width, spare(columns) / left))
    return found
