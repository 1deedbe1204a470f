"""Small workloads that between them reach every step, and the datasets to replay them on."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.random import Generator

from mechanisms.support.arrays import Ints
from mechanisms.support.declaration import Options
from mechanisms.support.privacy import Privacy
from mechanisms.workloads.base import BaseWorkload
from mechanisms.workloads.public import Workload

_FEWEST_ROWS, _MOST_ROWS = 20, 100_000
_KINDS_OF_ROW = 3


@dataclass(frozen=True)
class Case:
    name: str
    workload: BaseWorkload
    plenty: int  # n times epsilon, which decides the path that a mechanism takes
    large: bool = False  # It takes the code that only a large workload would reach.
    only: str = ""  # the one mechanism that it is for, if it is not for all
    options: Mapping[str, Options] = field(default_factory=dict)  # of some built-ins, by name

    def rows(self, privacy: Privacy) -> int:
        return int(np.clip(self.plenty / privacy.largest_epsilon, _FEWEST_ROWS, _MOST_ROWS))

    def records(self, rows: int, rng: Generator) -> Ints:
        """From a mixture of lopsided laws, so columns are dependent and some values are rare."""
        kinds, columns = rng.integers(_KINDS_OF_ROW, size=rows), []
        for size in self.workload.record_sizes:
            ends = rng.dirichlet(np.full(size, 0.4), _KINDS_OF_ROW).cumsum(axis=1)[:, :-1]
            columns.append((rng.random((rows, 1)) > ends[kinds]).sum(axis=1))
        return np.column_stack(columns)

    def unrelated(self, rows: int, least: int, privacy: Privacy, rng: Generator) -> Iterator[Ints]:
        """Neighbours would not do, as one row seldom changes a discrete choice."""
        sizes = [rows] * 3 if privacy.size_is_public else [rows // 3, rows + 1, 3 * rows]
        for size in sizes:
            yield self.records(max(size, least), rng)
        alike = np.zeros((rows, len(self.workload.record_sizes)), np.int64)
        yield alike
        if not privacy.size_is_public:
            yield alike[:least]

    def neighbours(self, records: Ints, privacy: Privacy, rng: Generator) -> Iterator[Ints]:
        """In random order, and without end. A rare row is as likely to go as a common one."""
        sizes = np.array(self.workload.record_sizes)
        elements = np.ravel_multi_index(tuple(records.T), tuple(sizes))
        firsts = np.unique(elements, return_index=True)[1]
        while True:
            for place in rng.permutation(firsts):
                without, row = np.delete(records, place, axis=0), rng.integers(sizes)
                if not privacy.size_is_public:
                    yield from (without, np.vstack([records, row]))
                    continue
                # Most steps move furthest when the two rows differ in every column.
                opposite = (records[place] + rng.integers(1, np.maximum(sizes, 2))) % sizes
                yield from (np.vstack([without, new]) for new in (opposite, row))


@cache
def cases() -> list[Case]:
    chosen = Workload.marginals(
        [2, 3, 2, 4], tables=[(0, 1, 2), (3, 2), (0, 3)], weights=[1, 3, 0.5]
    )
    # Its widest queries split the elements in every way, and the others have other ranges.
    queries = np.random.default_rng(0).choice([-1.0, 1.0], size=(12, 8))
    queries[8:] = queries[8:] * [[0.1], [0.3], [0.5], [0.7]] + 0.2
    return [
        Case("one column, by replay", Workload.marginals([3], 1), 100),
        Case("few rows in three columns", Workload.marginals([2, 3, 4], 2), 300),
        Case("weighted tables, as if large", chosen.within(0), 2000, large=True),
        Case("sparse tables", Workload.marginals([9, 6, 3], 2), 200),
        Case("full 3-way tables", Workload.marginals([2, 2, 3, 2], 3), 3000),
        Case("one wide table", Workload.marginals([2] * 9, 9), 8000, only="shrinkage"),
        Case(
            "an unused column, and tight limits",
            Workload.marginals([2, 3, 4, 3], tables=[(0, 1), (1, 2), (0, 2)]),
            300,
            options={
                "aim": {"max_model_size": 1e-4, "iterations": 1},
                "private_pgm": {"iterations": 1},
            },
        ),
        Case("a line of 16 bins", Workload.prefixes(16), 600),
        Case("a line of 64 full bins", Workload.prefixes(64), 20_000, only="dawa"),
        Case("a grid of 4 x 3 bins", Workload.ranges((4, 3)), 100),
        Case("queries of unequal ranges", Workload.from_matrix(queries), 60),
    ]
