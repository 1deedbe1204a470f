"""The product of noisy 1-way tables: the score that a mechanism for census tables must beat."""

import numpy as np

from mechanisms.bodies.marginals import Clique
from mechanisms.noise.ledger import Ledger
from mechanisms.release.tables import TableMechanism, Tables
from mechanisms.support.arrays import Floats, outer
from mechanisms.support.declaration import Declaration, Effort
from mechanisms.support.privacy import APPROXIMATE, PURE, ZCDP


class Independent(TableMechanism):
    """Each column is measured with the share of the budget that gives the least squared noise.

    With no two columns joined, the graphical model's least squares has a closed form.
    """

    costly = False

    def estimate(self, truth: Tables, ledger: Ledger) -> Tables:
        parts = np.power(
            self.body.shape(tuple(self.columns)), 1 / 3 if self.privacy.pure else 1 / 2
        )
        budgets = zip(self.columns, parts / parts.sum(), strict=True)
        measured = [ledger.table((column,), truth((column,)), share) for column, share in budgets]
        total = self.total(measured)
        shares = {each.clique[0]: _nearest_shares(each.counts / total) for each in measured}

        def counts(clique: Clique) -> Floats:
            product = outer([np.array([total]), *(shares[column] for column in clique)])
            return product.reshape(self.body.shape(clique))

        return counts


def _nearest_shares(noisy: Floats) -> Floats:
    levels = (np.cumsum(np.sort(noisy)[::-1]) - 1) / np.arange(1, len(noisy) + 1)
    shares: Floats = np.maximum(noisy - levels.max(), 0)
    return shares


DECLARATION = Declaration(
    "independent",
    "Independent",
    "The product of noisy 1-way marginals",
    Independent,
    budgets=(PURE, APPROXIMATE, ZCDP),
    ranked=True,
    effort=lambda task: Effort(release=2e-8 * task.k * bool(task.columns)),
)
