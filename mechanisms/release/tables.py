"""What the mechanisms for marginals share: they read tables of counts, and give tables back."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.random import Generator

from mechanisms.bodies.marginals import Clique
from mechanisms.noise.ledger import Ledger, Measurement, estimated_total
from mechanisms.release.base import Mechanism
from mechanisms.support.arrays import Floats
from mechanisms.support.errors import NotApplicable
from mechanisms.support.privacy import Privacy
from mechanisms.workloads.base import BaseWorkload
from mechanisms.workloads.products import MarginalWorkload

Tables = Callable[[Clique], Floats]  # the counts on any columns, with an axis for each


class TableMechanism(Mechanism):
    """The data reaches its output only through a ledger, which holds it to its budget."""

    random_build = False
    costly = True
    workload: MarginalWorkload

    def __init__(self, workload: BaseWorkload, *, n: int, privacy: Privacy, rng: Generator) -> None:
        super().__init__(workload, n=n, privacy=privacy, rng=rng)
        if not isinstance(workload, MarginalWorkload):
            raise NotApplicable("it needs workload=marginals")
        self.body, self.guarantee = workload.body, Ledger.guarantee(privacy)
        self.body.check_listable()
        self.columns = sorted({column for clique in self.body.cliques for column in clique})
        if not self.columns:
            raise NotApplicable("it needs a table with at least one column")

    def estimate(self, truth: Tables, ledger: Ledger) -> Tables:
        """One release."""
        raise NotImplementedError

    def total(self, measurements: list[Measurement]) -> float:
        return float(self.n) if self.privacy.size_is_public else estimated_total(measurements)

    def sample_many(self, data: Floats, rng: Generator, size: int) -> Floats:
        truth = cache(partial(self.workload.table_counts, self.workload.tallied(data)))
        answers = np.empty((size, self.workload.k))
        for row in answers:
            tables = self.estimate(truth, Ledger(self.privacy, rng))
            row[:] = self.body.join((tables(c)[None] for c in self.body.cliques), 1)[0] / self.n
        return answers
