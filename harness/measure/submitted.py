"""Scores synthetic tables that were made elsewhere, as the trials of one cell."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from harness.entrants.base import FILE
from harness.measure.assessing import Assessor, real_of
from harness.measure.cells import Cell, Outcome, Problem
from harness.metrics.base import Measure, Sample, Trial
from harness.metrics.catalogue import column_of
from harness.metrics.errors import ERRORS, errors_of
from harness.problems.identity import generator
from harness.problems.synthetic import Synthetic
from mechanisms.bodies.marginals import Marginals
from mechanisms.support.arrays import Floats
from mechanisms.support.privacy import Privacy
from mechanisms.workloads.base import BaseWorkload


@dataclass(frozen=True, kw_only=True)
class Submitted(Cell):
    kind = "trials"
    tables: tuple[Synthetic, ...]
    claim: Privacy | None
    n: int
    seed: int
    measures: tuple[Measure, ...]

    def measure(self, problem: Problem) -> Outcome:
        workload, seeded = problem.workload, partial(generator, self.seed, problem.identity)
        (dataset,) = problem.family.datasets(workload, self.n, 1.0)
        data = workload.checked(dataset.draw(seeded("data")), self.n)
        unmeasured: dict[str, str] = {}
        real = real_of(problem, workload, dataset, data, self.seed)
        assessor = Assessor(self.measures, real, self.seed, unmeasured)
        truth, rows = workload.answers(data), []
        for number, table in enumerate(self.tables):
            rng = seeded("records", number)
            trial = Trial.of(
                Sample(workload.domain, table.codes, rng, table.numbers, table.outside), workload
            )
            rows.append([*_errors(trial, truth, workload), *assessor.values(trial)])
        facts = {
            "origin": FILE,
            "delta": self.claim and self.claim.delta,
            "sampler": "exact",
            "choice": "",
            "answer_from": "records",
            "rows_outside": sum(table.outside for table in self.tables),
            **({"unmeasured": list(map(list, unmeasured.items()))} if unmeasured else {}),
        }
        names = [*ERRORS, *(column_of(measure.name) for measure in self.measures)]
        columns = {
            "dataset": np.repeat(dataset.name, len(rows)),
            "trial": np.arange(len(rows), dtype=np.int32),
            "block": np.zeros(len(rows), np.int32),
            **dict(zip(names, np.array(rows).T.copy(), strict=True)),
        }
        return Outcome("ok", facts=facts, trials=columns)


def _errors(trial: Trial, truth: Floats, workload: BaseWorkload) -> Floats:
    """Rows outside the domain fill one more cell of each table, where no real row is."""
    outside = trial.outside / trial.sample.size
    gaps = np.abs((1 - outside) * trial.release.answers - truth)
    if outside and (tables := Marginals.of(workload.body)):
        gaps = np.append(gaps, outside * np.array(tables.weights))
    gaps = gaps[None]
    return errors_of(gaps, gaps.max(1), gaps.sum(1), workload.k, workload.table_count).ravel()
