"""The mechanism's three measuring stages, and the estimate that follows them."""

import itertools
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.random import Generator

from mechanisms.bodies.marginals import SMALLER, Clique, subsets
from mechanisms.noise.ledger import Ledger
from mechanisms.release.shrinkage import raking
from mechanisms.release.shrinkage.columns import denoised, estimated, grouped
from mechanisms.release.shrinkage.plan import MEAN_ABSOLUTE, planned
from mechanisms.release.shrinkage.posterior import Coarse, Pairs, shrunk_by_cell
from mechanisms.release.shrinkage.tuning import Tuning
from mechanisms.release.tables import TableMechanism, Tables
from mechanisms.support.arrays import Floats, face, merged, outer
from mechanisms.support.declaration import Declaration, Effort
from mechanisms.support.errors import NotApplicable
from mechanisms.support.privacy import APPROXIMATE, PURE, ZCDP, Privacy
from mechanisms.workloads.base import BaseWorkload

_MOST_VALUES = 2048  # of a column
Columns = Mapping[int, tuple[Floats, Floats]]  # each one's shares, and its counts' variances


class Shrinkage(TableMechanism):
    """Non-negative tables that agree with each other.

    1. Measure each column.
    2. Measure how far each pair of columns is from the product of those estimates.
    3. Spend the rest on the tables where it is predicted to gain most, with rare values merged.

    Each stage is the Laplace or Gaussian mechanism, on queries that are fixed by the outputs of the
    stages before it, and their shares sum to 1. All else is post-processing.
    """

    tuning = Tuning()

    def __init__(self, workload: BaseWorkload, *, n: int, privacy: Privacy, rng: Generator) -> None:
        super().__init__(workload, n=n, privacy=privacy, rng=rng)
        if (most := max(self.body.shape(tuple(self.columns)))) > _MOST_VALUES:
            raise NotApplicable(
                f"a column has {most:,} values, and the limit is {_MOST_VALUES:,}; {SMALLER}"
            )

    @cached_property
    def _worth(self) -> dict[Clique, float]:
        """What an error costs in each table that may be measured."""
        worth = defaultdict[Clique, float](float)
        for clique, weight in zip(self.body.cliques, self.body.weights, strict=True):
            for width in {1, 2, len(clique)} - {0}:
                for part in itertools.combinations(clique, width):
                    worth[part] += weight * (1 if part == clique else self.tuning.face_worth)
        return dict(worth)

    @cached_property
    def _pairs(self) -> list[Clique]:
        return [part for part in self._worth if len(part) == 2]

    def estimate(self, truth: Tables, ledger: Ledger) -> Tables:
        shares = zip(self.columns, self._first_shares(ledger), strict=True)
        measured = [ledger.table((column,), truth((column,)), share) for column, share in shares]
        own = {each.clique[0]: (each.counts, float(each.variance)) for each in measured}
        total, seen = self.total(measured), {}
        if ledger.left > 1e-9:
            columns = {
                column: estimated(own[column], [], total, self.privacy.pure) for column in own
            }
            dependence = self._dependence(truth, ledger, columns, total)
            for step in planned(columns, dependence, self._worth, total, ledger, self.tuning):
                noisy = ledger.table(
                    step.clique, merged(truth(step.clique), step.groups), step.share
                )
                seen[step.clique] = Coarse(step.groups, noisy.counts, float(noisy.variance))
                measured.append(noisy)
        return self._tables(own, seen, self.total(measured)).__getitem__

    def _first_shares(self, ledger: Ledger) -> Floats:
        """For the least l1 error. The noisier the columns would be, the more they take."""
        tuning, sizes = self.tuning, np.array(self.body.shape(tuple(self.columns)))
        worth = np.array([self._worth[(column,)] for column in self.columns])
        shares = (worth * np.sqrt(sizes)) ** (1 / 2 if self.privacy.pure else 2 / 3)
        shares /= shares.sum()
        noise = np.mean(sizes * np.sqrt(ledger.variance(shares))) / self.n
        factor = tuning.first_laplace if self.privacy.pure else tuning.first_gaussian
        first = max(factor * noise**tuning.first_power, 0.02)
        return shares * (first if self._pairs and first < min(tuning.first_most, 0.9) else 1)

    def _dependence(
        self, truth: Tables, ledger: Ledger, columns: Columns, total: float
    ) -> dict[Clique, float]:
        """In l1 counts, beyond what sampling and the columns' own errors explain."""
        groups = {c: grouped(columns[c][0], 1 / self.tuning.scoring_groups) for c in columns}
        shares, variances = (
            {c: np.bincount(groups[c], columns[c][place]) for c in columns} for place in (0, 1)
        )
        distances, explained = np.empty((2, len(self._pairs)))
        for place, (a, b) in enumerate(self._pairs):
            expected = total * np.outer(shares[a], shares[b])
            distances[place] = np.abs(
                merged(truth((a, b)), [groups[a], groups[b]]) - expected
            ).sum()
            inherited = np.outer(variances[a], shares[b] ** 2) + np.outer(
                shares[a] ** 2, variances[b]
            )
            explained[place] = MEAN_ABSOLUTE * np.sqrt(expected + inherited).sum()
        share = min(self.tuning.scoring * ledger.left, (1 - ledger.left) / 2)
        noisy, variance = ledger.distances(distances, share)
        distances = denoised(noisy, np.sqrt(variance), laplace=self.privacy.pure)[0]
        beyond = np.sqrt(np.maximum(distances**2 - explained**2, (distances / 4) ** 2))
        found = dict(zip(self._pairs, beyond, strict=True))
        for clique in (part for part in self._worth if len(part) > 2):
            pairs = [found[pair] for pair in itertools.combinations(clique, 2)]
            found[clique] = self.tuning.wide_dependence * np.mean(pairs)
        return found

    def _tables(
        self, own: Mapping[int, tuple[Floats, float]], seen: Mapping[Clique, Coarse], total: float
    ) -> dict[Clique, Floats]:
        sums = defaultdict(list)
        for clique, coarse in seen.items():
            for column, groups in zip(clique, coarse.groups, strict=True):
                counts = face(coarse.counts, clique, (column,))
                variance = coarse.variance * coarse.counts.size / len(counts)
                sums[column].append((groups, counts, variance))
        shares = {
            column: estimated(own[column], sums[column], total, self.privacy.pure)[0]
            for column in own
        }
        known: dict[Clique, Floats] = {(column,): total * shares[column] for column in shares}
        known[()] = np.array(total)
        if self._pairs:
            known |= Pairs(shares, total, self.tuning).fitted(self._pairs, seen)
        tables = {clique: known[clique] for clique in self.body.cliques if len(clique) <= 2}
        for clique in dict.fromkeys(clique for clique in self.body.cliques if len(clique) > 2):
            faces: dict[Clique, Floats] = {
                pair: known[pair] for pair in subsets(clique, 2) if len(pair) == 2
            }
            start = outer([shares[c] for c in clique]).reshape(self.body.shape(clique))
            table = raking.of_most_entropy(faces, clique, start)
            if clique in seen:
                table = shrunk_by_cell(table + 1e-12, seen[clique], self.tuning)
            tables[clique] = table * (total / table.sum())
        if self.body.width > 2:
            raking.reconcile(tables, total)
        return tables


DECLARATION = Declaration(
    "shrinkage",
    "Shrinkage",
    "Our own release of marginals: measure what is worth it, then shrink towards a model",
    Shrinkage,
    budgets=(PURE, APPROXIMATE, ZCDP),
    ranked=True,
    effort=lambda task: Effort(
        release=(2e-6 * task.k + 1e-3 * len(task.columns) ** 2) * bool(task.columns)
    ),
)
