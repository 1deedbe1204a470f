"""Every table over `width` of a record's columns. The universe is never listed."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mechanisms.bodies.base import Body
from mechanisms.support.arrays import Floats
from mechanisms.support.errors import NeedsMatrix

Clique = tuple[int, ...]


def subsets_total(factors: Sequence[int], width: int) -> list[int]:
    """For each size up to `width`, the sum over subsets of the product of their factors."""
    totals = [1] + [0] * width
    for factor in factors:
        for used in range(width, 0, -1):
            totals[used] += factor * totals[used - 1]
    return totals


class Marginals(Body):
    """Points are the tables, one after another, each in row-major order."""

    def __init__(self, sizes: Sequence[int], width: int) -> None:
        super().__init__(subsets_total(sizes, width)[width])
        self.sizes, self.width = tuple(sizes), width

    @property
    def marginals(self) -> "Marginals":
        return self

    @cached_property
    def cliques(self) -> list[Clique]:
        return list(itertools.combinations(range(len(self.sizes)), self.width))

    def shape(self, clique: Clique) -> tuple[int, ...]:
        return tuple(self.sizes[column] for column in clique)

    def cells(self, clique: Clique) -> int:
        return math.prod(self.shape(clique))

    @property
    def center(self) -> Floats:
        cells = [self.cells(clique) for clique in self.cliques]
        return np.repeat(1 / np.array(cells), cells)

    @property
    def rank(self) -> int:
        return sum(subsets_total([size - 1 for size in self.sizes], self.width)[1:])

    def diameter(self, norm: float = 2) -> float:
        """Two records that differ in every column move two cells of each table."""
        moved = 2 * sum(self.cells(clique) > 1 for clique in self.cliques)
        return math.pow(moved, 1 / norm) if moved else 0.0

    def prepare_projection(self, solver: str = "wolfe") -> None:
        raise NeedsMatrix("it needs a projection, which is NP-hard here")
