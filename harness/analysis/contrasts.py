"""Intervals for differences and other weighted sums of worst-case errors, paired by trial."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from harness.analysis.intervals import TAIL, Estimate, Point, estimate, independent_sum
from mechanisms.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Series:
    """One cell's errors."""

    errors: Floats  # (datasets, trials)
    blocks: Ints
    correlated: bool
    pairing: str = ""  # Cells are paired only if they have the same word here, and as many trials.

    @cached_property
    def estimates(self) -> list[Estimate]:
        return [estimate(row, self.blocks, correlated=self.correlated) for row in self.errors]

    @cached_property
    def worst(self) -> Floats:
        worst: Floats = self.errors[self.errors.mean(axis=1).argmax()]
        return worst

    @cached_property
    def inflation(self) -> float:
        """About the most that picking the worst dataset adds to its mean, on average.

        Datasets that cannot be told from the worst may truly equal it. The pick then gains the
        expected maximum of that many normal errors, for which this uses Blom's formula.
        """
        gaps = [
            estimate(self.worst - other, self.blocks, correlated=self.correlated)
            for other in self.errors
        ]
        close = [gap.error for gap in gaps if gap.mean < gap.margin(TAIL / len(gaps))]
        count = len(close) + 1
        expected_maximum = float(special.ndtri((count - 0.375) / (count + 0.25)))
        return expected_maximum * max(close, default=0.0) / math.sqrt(2)


def contrast(cells: Sequence[Series], weights: Sequence[float], tail: float = TAIL) -> Point:
    """Each end moves out by as much as the picks of worst datasets may have pushed it in."""
    merged = dict.fromkeys(cells, 0.0)
    for cell, weight in zip(cells, weights, strict=True):
        merged[cell] += weight
    by_pairing: dict[tuple[str, int], list[Series]] = {}
    for cell in merged:
        by_pairing.setdefault((cell.pairing, len(cell.blocks)), []).append(cell)
    paired = independent_sum(
        [
            estimate(
                np.sum([merged[cell] * cell.worst for cell in group], axis=0),
                max((cell.blocks for cell in group), key=np.max),
                correlated=any(cell.correlated for cell in group),
            )
            for group in by_pairing.values()
        ]
    )
    pushes = np.array([weight * cell.inflation for cell, weight in merged.items()])
    up, down = float(pushes[pushes > 0].sum()), -float(pushes[pushes < 0].sum())
    margin = paired.margin(tail)
    return paired.mean, paired.mean - margin - up, paired.mean + margin + down
