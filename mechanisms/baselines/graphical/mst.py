"""MST: McKenna, Miklau and Sheldon, Winning the NIST Contest: A scalable and general approach to
differentially private synthetic data."""

import itertools
from functools import partial

import numpy as np

from mechanisms.baselines.graphical.model import Model
from mechanisms.bodies.marginals import Clique
from mechanisms.noise.ledger import Ledger, Measurement
from mechanisms.release.tables import TableMechanism, Tables
from mechanisms.support.arrays import Floats, Ints, merged, totals
from mechanisms.support.declaration import Declaration, Effort
from mechanisms.support.privacy import APPROXIMATE, ZCDP

_RARE = 3  # standard deviations
_TOLERANCE, _MOST_STEPS = 0.01, 200_000


class MST(TableMechanism):
    """A tree over the columns, with a third of the budget for each of three stages.

    It measures each column, and merges the values whose noisy counts are too small to trust. It
    then selects a spanning tree of the pairs that independence fits worst, and measures those. A
    merged value's count is spread evenly again. Answers come from the model itself.
    """

    def estimate(self, truth: Tables, ledger: Ledger) -> Tables:
        edges = len(self.columns) - 1
        share = (1 / 3 if edges else 1) / len(self.columns)
        groups, measured = {}, []
        for column in self.columns:
            noisy = ledger.table((column,), truth((column,)), share)
            groups[column] = group = _merging_rare(noisy)
            variances = noisy.variance * totals(group, None, 0)
            measured.append(Measurement((column,), merged(noisy.counts, [group]), variances))
        sizes = tuple(
            int(groups[c].max()) + 1 if c in groups else 1 for c in range(self.workload.d)
        )

        def coarse(pair: Clique) -> Floats:
            return merged(truth(pair), [groups[column] for column in pair])

        fit = partial(Model, sizes, tolerance=_TOLERANCE, steps=_MOST_STEPS)
        independent = fit(measured, self.total(measured))
        pairs = list(itertools.combinations(self.columns, 2))
        errors = {pair: np.abs(coarse(pair) - independent.counts(pair)).sum() for pair in pairs}
        component = {column: column for column in self.columns}
        for _ in range(edges):  # Kruskal's algorithm
            joining = [(a, b) for a, b in pairs if component[a] != component[b]]
            pair = joining[ledger.select(np.array([errors[p] for p in joining]), 1 / 3 / edges)]
            measured.append(ledger.table(pair, coarse(pair), 1 / 3 / edges))
            old, new = (component[column] for column in pair)
            component = {c: new if own == old else own for c, own in component.items()}
        model = fit(measured, self.total(measured))
        model.warn_unless_converged()

        def counts(clique: Clique) -> Floats:
            table = model.counts(clique)
            for axis, group in enumerate(groups[column] for column in clique):
                spread = np.moveaxis(table, axis, -1) / np.bincount(group)
                table = np.moveaxis(spread[..., group], -1, axis)
            return table

        return counts


def _merging_rare(noisy: Measurement) -> Ints:
    """Each value's group: one of its own, or the last, which the rare values share."""
    common = noisy.counts >= _RARE * np.sqrt(noisy.variance)
    return np.where(common, np.cumsum(common) - 1, common.sum())


DECLARATION = Declaration(
    "mst",
    "MST",
    "A graphical model on a privately chosen spanning tree: (epsilon, delta) or rho",
    MST,
    budgets=(APPROXIMATE, ZCDP),
    delta=1e-9,
    effort=lambda task: Effort(
        release=2e-3 * len(task.columns) + 2e-6 * task.k * bool(task.columns)
    ),
)
