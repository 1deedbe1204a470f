"""The constraint on theta, as a convex set that its values C^T theta must lie in."""

import itertools
import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mechanisms.bodies.moments import Moments
from mechanisms.support import symmetric
from mechanisms.support.arrays import Floats, Ints, Singles
from mechanisms.support.compiled import kernel


class Spread(ABC):
    """The spread is at most 2q just if some shift along `free` puts the values in the set.

    Arrays hold one chain in each row. C's rows must be orthogonal to `free`, a unit vector or 0.
    """

    free: Singles

    @abstractmethod
    def of(self, values: Singles) -> Floats:
        """The largest change in theta . c that one row can make."""

    @abstractmethod
    def excess(self, values: Singles, q: float) -> Singles:
        """The values, less their projection onto the set."""


class Interval(Spread):
    """A value for each element. The set is the box from -q to q.

    If it is `two_sided`, each value stands for its negative too, and no shift is free.
    """

    def __init__(self, count: int, *, two_sided: bool = False) -> None:
        self.free = np.full(count, 0 if two_sided else count**-0.5, dtype=np.float32)

    def of(self, values: Singles) -> Floats:
        return _range(values, self.free)

    def excess(self, values: Singles, q: float) -> Singles:
        return _outside(values, np.float32(q))


class Eigenvalues(Spread):
    """A packed symmetric matrix, then the value of the zero row. The box bounds its eigenvalues."""

    def __init__(self, body: Moments) -> None:
        order, shifts = body.order, body.rows_moved == 2
        identity = (
            np.append(symmetric.pack(np.eye(order)), 1) if shifts else np.zeros(body.dimension + 1)
        )
        self.free = (identity / math.sqrt(order + 1)).astype(np.float32)

    def of(self, values: Singles) -> Floats:
        spectra = np.linalg.eigvalsh(symmetric.unpack(values[:, :-1].astype(np.float64)))
        return _range(np.hstack([spectra, values[:, -1:]]), self.free)

    def excess(self, values: Singles, q: float) -> Singles:
        spectra, frames = np.linalg.eigh(symmetric.unpack(values[:, :-1].astype(np.float64)))
        outside = symmetric.compose(spectra - np.clip(spectra, -q, q), frames)
        last = values[:, -1:]
        return np.hstack([outside, last - np.clip(last, -q, q)], dtype=np.float32)


class Blocks(Spread):
    """A value for each column of each block. The blocks' spreads sum to at most 2q."""

    def __init__(self, starts: Ints) -> None:
        self.starts, self.free = starts, np.zeros(starts[-1], dtype=np.float32)

    def of(self, values: Singles) -> Floats:
        tops, bottoms = (f.reduceat(values, self.starts[:-1], 1) for f in (np.maximum, np.minimum))
        spreads: Floats = (tops - bottoms).sum(axis=1, dtype=np.float64)
        return spreads

    def excess(self, values: Singles, q: float) -> Singles:
        ordered = values.copy()
        for start, end in itertools.pairwise(self.starts):
            ordered[:, start:end].sort()
        excess = np.empty_like(values)
        for row, ranked, out in zip(values, ordered, excess, strict=True):
            _trim(row, ranked, self.starts, q, out)
        return excess


def _range(values: Any, free: Singles) -> Floats:
    spreads = np.ptp(values, axis=1) if free.any() else 2 * np.abs(values).max(axis=1)
    return np.asarray(spreads, dtype=np.float64)


@kernel
def _trim(values: Singles, ordered: Singles, starts: Ints, q: float, excess: Singles) -> None:
    """The projection takes one mass off the top and the bottom of every block, or flattens it.

    The sum of the spreads is convex in that mass, so Newton's method rises to it from 0.
    """
    blocks = len(starts) - 1
    counts, levels = np.ones((blocks, 2), dtype=np.int64), np.empty((blocks, 2))
    sums = np.column_stack((-ordered[starts[:-1]], ordered[starts[1:] - 1])).astype(np.float64)
    mass = 0.0
    while True:
        total = slope = 0.0
        for b in range(blocks):
            for top in range(2):
                while counts[b, top] < starts[b + 1] - starts[b]:
                    taken = counts[b, top]
                    value = (
                        ordered[starts[b + 1] - 1 - taken] if top else -ordered[starts[b] + taken]
                    )
                    if value * taken <= sums[b, top] - mass:
                        break
                    counts[b, top], sums[b, top] = taken + 1, sums[b, top] + value
                levels[b, top] = (sums[b, top] - mass) / counts[b, top]
            if levels[b, 0] + levels[b, 1] > 0:
                total += levels[b, 0] + levels[b, 1]
                slope += 1 / counts[b, 0] + 1 / counts[b, 1]
        if total <= 2 * q * (1 + 1e-9):
            break
        mass += (total - 2 * q) / slope
    for b in range(blocks):
        low, high = np.float32(-levels[b, 0]), np.float32(levels[b, 1])
        if low > high:
            low = high = np.float32(values[starts[b] : starts[b + 1]].mean())
        for j in range(starts[b], starts[b + 1]):
            excess[j] = values[j] - min(max(values[j], low), high)


@kernel
def _outside(values: Singles, q: np.float32) -> Singles:
    excess = np.empty_like(values)
    for chain in range(len(values)):
        row, out = values[chain], excess[chain]
        for j in range(len(row)):
            value = row[j]
            low = value if value > -q else -q
            out[j] = value - (low if low < q else q)
    return excess
