"""Weighted marginals as a strategy.

A table splits into one residual for each subset of its columns: what is left after centring along
each of them. Residuals are orthogonal, so least squares averages each one on its own.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse

from mechanisms.bodies.marginals import Clique, Marginals
from mechanisms.noise.base import Noise
from mechanisms.support.arrays import Floats, totals

_MOST_CANDIDATES, _MOST_CELLS = 20_000, 2**24
_MERGES = 150


class WeightedMarginals(Noise):
    """Each measured table spends its share of epsilon; replacing a row moves two of its cells."""

    def __init__(self, body: Marginals, shares: dict[Clique, float], energy: float) -> None:
        self._body, self.shares, self.energy = body, shares, energy
        self.choice = f"{len(shares)} marginals"

    def draw(self, size: int, rng: Generator) -> Floats:
        body, draws = self._body, np.zeros((size, self._body.dimension))
        batch = max(1, 2**22 // max(map(body.cells, self.shares)))
        for rows in np.array_split(draws, -(-size // batch)):
            residuals, start = self._residuals(len(rows), rng), 0
            for clique in body.cliques:
                table = np.zeros((len(rows), *body.shape(clique)))
                for part in filter(residuals.__contains__, _subsets(clique, body.width)):
                    shape = [body.sizes[i] if i in part else 1 for i in clique]
                    table += residuals[part].reshape(-1, *shape) * (
                        math.prod(shape) / table[0].size
                    )
                rows[:, start : (start := start + table[0].size)] = table.reshape(len(rows), -1)
        return draws

    def _residuals(self, size: int, rng: Generator) -> dict[Clique, Floats]:
        body = self._body
        sums: dict[Clique, Floats] = {}
        precisions = defaultdict[Clique, float](float)
        for clique, share in self.shares.items():
            precision = share**2 / body.cells(clique)
            tables = {clique: rng.laplace(0, 2 / share * precision, (size, *body.shape(clique)))}
            for part in _subsets(clique, body.width):
                table = _summed(tables, clique, part)
                sums[part] = sums[part] + table if part in sums else table.copy()
                precisions[part] += precision
        for part, table in sums.items():
            table /= precisions[part]
            for axis in range(1, table.ndim):
                table -= table.mean(axis=axis, keepdims=True)
        return sums


def _summed(tables: dict[Clique, Floats], whole: Clique, part: Clique) -> Floats:
    if part not in tables:
        parent = tuple(sorted({*part, extra := min(set(whole) - set(part))}))
        tables[part] = _summed(tables, whole, parent).sum(axis=1 + parent.index(extra))
    return tables[part]


def _subsets(clique: Clique, most: int) -> Iterator[Clique]:
    """The empty one is left out, as n is public."""
    for size in range(1, most + 1):
        yield from itertools.combinations(clique, size)


def optimise(body: Marginals, tries: int, rng: Generator) -> WeightedMarginals:
    """The error is not convex in the shares, so it has many optima.

    Each try starts from the workload's own tables, and merges some while that helps.
    """
    needs = defaultdict[Clique, float](float)
    for clique in body.cliques:
        for part in _subsets(clique, body.width):
            needs[part] += math.prod(size - 1 for size in body.shape(part)) / body.cells(clique)
    parts = {part: row for row, part in enumerate(part for part in needs if needs[part])}
    need, cliques = np.array([needs[part] for part in parts]), _candidates(body)
    entries = [
        (parts[part], column, 1 / body.cells(clique))
        for column, clique in enumerate(cliques)
        for part in _subsets(clique, body.width)
        if part in parts
    ]
    rows, columns, values = zip(*entries, strict=True)
    tells = sparse.csc_array((values, (rows, columns)), (len(parts), len(cliques)))

    masks = np.array([sum(1 << column for column in clique) for clique in cliques], dtype=object)
    masks = masks.astype(np.int64) if len(body.sizes) < 63 else masks
    costs, own = need @ (tells > 0) * [body.cells(c) for c in cliques], len(body.cliques)
    start, found = _descended(need, tells, np.where(np.arange(len(cliques)) < own, 1.0, 0.0)), []
    for _ in range(tries):
        energy, shares = start
        # The share that each table would need to stand alone, with a jitter for this try.
        alone = np.cbrt(8 * costs / energy) * rng.lognormal(0, 0.05, len(cliques)) + 1e-300
        untried = shares == 0
        covered: Any = None
        for _ in range(_MERGES):
            if covered is None:
                covered = sum(
                    shares[i] * (masks & masks[i] == masks[i]) for i in shares.nonzero()[0]
                )
            new = int(np.argmax(untried * covered / alone))
            if not untried[new] or covered[new] < 0.7 * alone[new]:
                break
            untried[new], merged = False, np.where(masks & masks[new] == masks, 0, shares)
            merged[:own] += 1e-3 * start[1][:own]
            merged[new] = alone[new]
            if (trial := _descended(need, tells, merged))[0] < energy:
                (energy, shares), covered = trial, None
        found.append((energy, shares))
    energy, shares = min(found, key=lambda entry: entry[0])
    return WeightedMarginals(body, {cliques[i]: shares[i] for i in np.flatnonzero(shares)}, energy)


def _descended(need: Floats, tells: sparse.csc_array, shares: Floats) -> tuple[float, Floats]:
    """The squared error and the shares at the nearest optimum, where all tables gain equally."""
    live = np.flatnonzero(shares)
    matrix, used = tells[:, live], shares[live]
    transposed = matrix.T
    for _ in range(80):
        used /= used.sum()
        gains = used * (transposed @ (need / (matrix @ used**2) ** 2))
        used *= (gains / (used @ gains)) ** 0.3
    used[used < 1e-9] = 0
    used /= used.sum()
    return float(8 * np.sum(need / (matrix @ used**2))), totals(live, used, len(shares))


def _candidates(body: Marginals) -> list[Clique]:
    """The workload's own tables, and wider ones while they are few and small enough."""
    found, columns = list(body.cliques), range(len(body.sizes))
    for size in (*range(1, body.width), *range(body.width + 1, len(columns) + 1)):
        if len(found) + math.comb(len(columns), size) > _MOST_CANDIDATES:
            break
        found += [c for c in itertools.combinations(columns, size) if body.cells(c) <= _MOST_CELLS]
    return found
