"""The Gram matrix G = A^T A of the queries on one axis, which decides a linear strategy's error."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from mechanisms.support.arrays import Floats


class Gram(ABC):
    """Methods act on the last axis of an array."""

    count: int  # of elements
    diagonal: Floats
    ordered: bool  # Neighbouring elements have similar columns.

    @abstractmethod
    def gram(self, weights: Floats) -> Floats:
        """G x."""

    @abstractmethod
    def gram_within(self, weights: Floats, width: int) -> Floats:
        """G x, where elements meet only within runs of `width`."""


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
