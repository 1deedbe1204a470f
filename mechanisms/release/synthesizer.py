"""The base of a mechanism that takes records and returns records."""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from mechanisms.release.base import Mechanism
from mechanisms.support.arrays import Floats, Ints
from mechanisms.support.checks import finite_array
from mechanisms.support.errors import InputError, NotApplicable
from mechanisms.support.privacy import Privacy
from mechanisms.workloads.base import BaseWorkload

_MOST_ENTRIES = 2**28


class Synthesizer(Mechanism):
    """A subclass defines `synthesize`. Its answers are the shares of the records that it returns.

    Parameters
    ----------
    workload, n, epsilon, privacy, rng
        As for `Mechanism`.

    Attributes
    ----------
    sizes : tuple of int
        The number of values in each column. A grid has a column for each axis, and a matrix has
        one column, of its elements.
    columns : tuple of str
        Their names, or else their positions from 1.
    tables : tuple of tuples of int
        The columns of each of the workload's marginals, by position from 0. Any other workload has
        one table, of all the columns.
    privacy : Privacy
        The neighbour relation and the budget.

    >>> from mechanisms import Workload
    >>> class Uniform(Synthesizer):
    ...     def synthesize(self, records, rng):
    ...         return [[0], [1]]
    >>> rng = np.random.default_rng(0)
    >>> Uniform(Workload.marginals([2], 1), n=3, epsilon=1.0, rng=rng).release([3, 0], rng).tolist()
    [0.5, 0.5]
    """

    def __init__(
        self,
        workload: BaseWorkload,
        *,
        n: int,
        epsilon: float | None = None,
        privacy: Privacy | None = None,
        rng: Generator,
    ) -> None:
        super().__init__(workload, n=n, epsilon=epsilon, privacy=privacy, rng=rng)
        self.sizes, marginals = workload.record_sizes, workload.body.marginals
        if not self.sizes:
            raise NotApplicable("a Synthesizer needs categorical columns, and these rows are real")
        if self.n * len(self.sizes) > _MOST_ENTRIES:
            raise NotApplicable(f"{self.n:,} records are too many to list; use a smaller grid.n")
        self.columns = workload.columns or tuple(str(i + 1) for i in range(len(self.sizes)))
        self.tables = marginals.tables if marginals else (tuple(range(len(self.sizes))),)

    def synthesize(self, records: Ints, rng: Generator) -> ArrayLike:
        """Private records, of any number.

        Parameters
        ----------
        records : integer array of shape (rows, len(sizes))
            A copy of the data, in random order. Column i holds codes from 0 to `sizes[i]` - 1.
        rng : numpy.random.Generator
            The source of all its randomness.
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define synthesize(self, records, rng)"
        )

    def sample(self, data: Floats, rng: Generator) -> Floats:
        # Counts give sorted records, which would spoil a mechanism that splits them by position.
        returned = self.synthesize(rng.permutation(self.workload.records(data)), rng)
        return self.workload.answers(self.workload.of_records(self._checked(returned)))

    def _checked(self, returned: Any) -> Ints:
        if returned is None:
            raise InputError("synthesize returned None, and no records")
        if sorted(names := list(map(str, getattr(returned, "columns", ())))) == sorted(
            self.columns
        ):
            returned = returned.iloc[:, [names.index(name) for name in self.columns]]
        rows = finite_array("what synthesize returned", returned)
        if rows.ndim and not len(rows):
            raise InputError("synthesize returned no rows")
        if rows.ndim != 2 or rows.shape[1] != len(self.sizes):
            raise InputError(
                f"synthesize returned shape {rows.shape}, but each row needs"
                f" {len(self.sizes)} columns"
            )
        if (outside := (rows % 1 != 0) | (rows < 0) | (rows >= self.sizes)).any():
            row, column = np.argwhere(outside)[0]
            raise InputError(
                f"synthesize returned {rows[row, column]:g} in row {row + 1}, column"
                f" {self.columns[column]!r}, which is outside the domain of whole numbers from 0 to"
                f" {self.sizes[column] - 1}"
            )
        return rows.astype(np.int64)
