"""The Gram matrix G = A^T A of the queries on one axis, which decides a linear strategy's error."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mechanisms.support.arrays import Floats, along, outer


class Gram(ABC):
    """Methods act on the last axis of an array."""

    count: int  # of elements
    diagonal: Floats
    ordered: bool  # Neighbouring elements have similar columns.

    @abstractmethod
    def gram(self, weights: Floats) -> Floats:
        """G x."""

    def gram_within(self, weights: Floats, width: int) -> Floats:
        """G x, where elements meet only within runs of `width`. Only a tree needs it."""
        raise NotImplementedError


class DenseGram(Gram):
    ordered = False

    def __init__(self, columns: Floats, diagonal: Floats) -> None:
        self._columns, self.count, self.diagonal = columns, columns.shape[1], diagonal

    @cached_property
    def _square(self) -> Floats:
        return self._columns.T @ self._columns

    def gram(self, weights: Floats) -> Floats:
        if 2 * len(self._columns) < self.count:
            return weights @ self._columns.T @ self._columns
        return weights @ self._square

    def gram_within(self, weights: Floats, width: int) -> Floats:
        starts, runs = np.arange(0, self.count, width), np.arange(self.count) // width
        sums = np.add.reduceat(self._columns * weights[..., None, :], starts, axis=-1)
        products: Floats = np.sum(self._columns * sums[..., runs], axis=-2)
        return products


class ProductGram(Gram):
    """Of all the cells of a grid, in one line."""

    ordered = False

    def __init__(self, axes: Sequence[Gram]) -> None:
        self._axes, self.diagonal = axes, outer([axis.diagonal for axis in axes])
        self.count = len(self.diagonal)

    def gram(self, weights: Floats) -> Floats:
        return along([axis.gram for axis in self._axes], [a.count for a in self._axes], weights)
