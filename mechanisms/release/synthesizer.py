"""The base of a mechanism that takes records and returns records."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from mechanisms.bodies.marginals import Marginals
from mechanisms.data.estimates import Listed, recoded
from mechanisms.data.release import MOST_VALUES, Entry, Release
from mechanisms.release.base import Mechanism, all_of, checked_data
from mechanisms.support.arrays import Floats, Ints
from mechanisms.support.checks import finite_array, generator
from mechanisms.support.errors import InputError, NotApplicable
from mechanisms.support.privacy import Privacy
from mechanisms.workloads.base import BaseWorkload

_ANSWERING = ("release", "sample", "sample_many")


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
        self.sizes, marginals = workload.record_sizes, Marginals.of(workload.body)
        if not self.sizes:
            raise NotApplicable("a Synthesizer needs categorical columns, and these rows are real")
        if self.n * len(self.sizes) > MOST_VALUES:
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
        return _shares(self.workload, _synthesized(self, data, rng))

    @property
    def _gives_records(self) -> bool:  # type: ignore[override]
        """A subclass that changes how answers are made may not answer from its records at all."""
        return all(getattr(type(self), name) is getattr(Synthesizer, name) for name in _ANSWERING)

    def full_release(self, data: ArrayLike, rng: Generator) -> Release:
        if not self._gives_records:
            return super().full_release(data, rng)
        workload = self.workload
        records = _synthesized(self, checked_data(self, data), generator(rng))
        records = recoded(records, workload.record_sizes, workload.domain.sizes)
        return release_of_records(workload, records, [all_of(workload)])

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


def release_of_records(
    workload: BaseWorkload, records: Ints, entries: Sequence[Entry] = ()
) -> Release:
    """Its answers are the shares of these records, which are codes of the workload's domain."""
    sizes, rows = workload.domain.sizes, len(records)
    answers = partial(_shares, workload, recoded(records, sizes, workload.record_sizes))
    return Release(workload.domain, answers, Listed(records, sizes, rows), rows, entries)


def _synthesized(mechanism: Synthesizer, data: Floats, rng: Generator) -> Ints:
    # Counts give sorted records, which would spoil a mechanism that splits them by position.
    records = rng.permutation(mechanism.workload.records(data))
    return mechanism._checked(mechanism.synthesize(records, rng))


def _shares(workload: BaseWorkload, records: Ints) -> Floats:
    return workload.answers(workload.of_records(records))
