"""Workloads over records of categorical columns, whose universe may be too large to list."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from mechanisms.bodies.marginals import Clique, Marginals
from mechanisms.bodies.sums import DirectSum
from mechanisms.support.arrays import Floats, totals
from mechanisms.support.checks import finite_array, whole, wholes
from mechanisms.support.declaration import Size
from mechanisms.support.errors import InputError
from mechanisms.workloads.base import MOST_ANSWERS, checked_counts, checked_rows, matrix_workload
from mechanisms.workloads.structured import Structured

_MOST_TABLES = 50_000


class ProductWorkload(Structured):
    """While the matrix is small, checked data is counts, with the last column varying fastest."""

    d: int

    def __init__(self, sizes: tuple[int, ...]) -> None:
        self.sizes, self.d, self.universe = sizes, len(sizes), math.prod(sizes)

    @property
    def counted(self) -> bool:  # type: ignore[override]
        return self.small

    def _size(self, **structure: Any) -> Size:
        elements = self.universe if self.small else 0
        return Size(k=self.k, rank=max(1, self.body.rank), elements=elements, **structure)

    def random_rows(self, count: int, rng: Generator) -> Floats:
        return rng.integers(self.sizes, size=(count, self.d)).astype(np.float64)

    def checked(self, data: ArrayLike, n: int | None = None) -> Floats:
        values = finite_array("the data", data)
        if values.ndim == 1 and self.small:
            return checked_counts(values, self.universe, n)
        codes = checked_rows(values, self.d, n).astype(np.int64)
        if (bad := (codes != values) | (codes < 0) | (codes >= self.sizes)).any():
            row, column = np.argwhere(bad)[0]
            raise InputError(
                f"row {row + 1}, column {column + 1}: {values[row, column]:g} is not a whole"
                f" number from 0 to {self.sizes[column] - 1}"
            )
        if not self.small:
            return values
        elements = np.ravel_multi_index(tuple(codes.T), self.sizes)
        return np.bincount(elements, minlength=self.universe).astype(np.float64)

    def tables(self, data: Floats, cliques: Sequence[Clique]) -> list[Floats]:
        """For each clique of columns, the share of the records in each of its cells."""
        if data.ndim == 1:
            present = np.flatnonzero(data)
            codes, weights = np.unravel_index(present, self.sizes), data[present] / data.sum()
        else:
            codes, weights = tuple(data.T.astype(np.int64, "C")), np.full(len(data), 1 / len(data))
        return [
            totals(self._cells(codes, c), weights, math.prod(self.sizes[i] for i in c))
            for c in cliques
        ]

    def _cells(self, codes: Any, clique: Clique) -> Any:
        return np.ravel_multi_index([codes[i] for i in clique], [self.sizes[i] for i in clique])


class MarginalWorkload(ProductWorkload):
    body: Marginals
    name = "marginals"
    width: int

    def __init__(self, sizes: Sequence[int], width: int) -> None:
        super().__init__(wholes("sizes", sizes))
        self.width = whole("width", width)
        if self.width > self.d:
            raise InputError(f"width is {width}, but there are only {self.d} columns")
        self.body = Marginals(self.sizes, self.width)
        self.parameters, self.title = ((self.sizes, self.width),), f"{self.width}-way marginals"
        self.k, tables = self.body.dimension, math.comb(self.d, self.width)
        if self.k > MOST_ANSWERS or tables > _MOST_TABLES:
            raise InputError(
                f"{tables:,} tables with {self.k:,} cells in all are over the limit of"
                f" {_MOST_TABLES:,} tables and {MOST_ANSWERS:,} cells; choose fewer columns,"
                " coarser bins or a smaller width"
            )

    @property
    def size(self) -> Size:  # type: ignore[override]
        return self._size(columns=self.sizes)

    def encode(self, data: Floats) -> Floats:
        return np.concatenate(self.tables(data, self.body.cliques))

    def _queries(self) -> Floats:
        elements, start = np.arange(self.universe), 0
        matrix, codes = np.zeros((self.k, self.universe)), np.unravel_index(elements, self.sizes)
        for clique in self.body.cliques:
            matrix[np.add(start, self._cells(codes, clique)), elements] = 1
            start += self.body.cells(clique)
        return matrix


class SumWorkload(ProductWorkload):
    body: DirectSum
    name = "blocks"

    def __init__(self, matrices: Sequence[Any]) -> None:
        if not isinstance(matrices, Sequence | np.ndarray) or not len(matrices):
            raise InputError("a direct sum needs a list of one or more query matrices")
        self.body = DirectSum([matrix_workload(matrix).body for matrix in matrices])
        super().__init__(tuple(block.count for block in self.body.blocks))
        self.k, self.title = self.body.dimension, f"a direct sum of {self.d} block(s)"
        self.parameters = (tuple(block.columns for block in self.body.blocks),)

    @property
    def size(self) -> Size:  # type: ignore[override]
        return self._size(blocks=self.sizes)

    @property
    def largest_query(self) -> float:
        return max(float(np.abs(block.columns).max()) for block in self.body.blocks)

    @property
    def small(self) -> bool:
        return self.universe <= 2**16 and super().small

    def encode(self, data: Floats) -> Floats:
        tables = self.tables(data, [(column,) for column in range(self.d)])
        return np.concatenate([b.apply(t) for b, t in zip(self.body.blocks, tables, strict=True)])

    def _queries(self) -> Floats:
        codes = np.unravel_index(np.arange(self.universe), self.sizes)
        return np.vstack(
            [b.columns[:, own] for b, own in zip(self.body.blocks, codes, strict=True)]
        )
