"""Which tables to measure, how finely, and with what share of the budget."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mechanisms.bodies.marginals import Clique
from mechanisms.noise.ledger import Ledger
from mechanisms.release.shrinkage.columns import grouped
from mechanisms.release.shrinkage.tuning import Tuning
from mechanisms.support.arrays import Floats, Ints, outer, totals

_LEAST_SHARES = (0.4, 0.2, 0.1, 0.05, 0.02, 0)  # of a group, from the coarsest grouping on
_FRACTIONS = np.append(0, np.geomspace(2**-11, 1, 16))  # of what is left
_MOST_CELLS = 600  # A larger table's gain is summed over this many of its cells.
MEAN_ABSOLUTE = math.sqrt(2 / math.pi)  # of a standard normal


@dataclass(frozen=True)
class Grouping:
    groups: Ints
    shares: Floats  # of each group
    values: Floats  # how many values each group holds, in effect
    kept: float  # its share of the column's diversity

    @staticmethod
    def of(shares: Floats, least: float) -> "Grouping":
        groups = grouped(shares, least)
        coarse, roots = totals(groups, shares, 0), totals(groups, np.sqrt(shares), 0)
        kept = max(1 - float(coarse @ coarse), 0) / max(1 - float(shares @ shares), 1e-12)
        return Grouping(groups, coarse, roots**2 / coarse, min(kept, 1))


@dataclass(frozen=True)
class Step:
    clique: Clique
    groups: list[Ints]  # of each column
    share: float


def planned(
    columns: Mapping[int, tuple[Floats, Floats]],
    dependence: Mapping[Clique, float],
    worth: Mapping[Clique, float],
    total: float,
    ledger: Ledger,
    tuning: Tuning,
) -> list[Step]:
    """The steps that spend all that is left, for the greatest predicted fall in l1 error.

    `columns` holds each one's shares and its counts' variances. `dependence` is how far each wider
    table is from independence, in l1 counts, and `worth` how much an error in each table costs.
    """
    noises = np.append(np.inf, ledger.variance(ledger.left * _FRACTIONS[1:]))[:, None]
    ladders = {
        column: [Grouping.of(shares, least) for least in _LEAST_SHARES]
        for column, (shares, _) in columns.items()
    }
    groups, gains = [], np.zeros((len(worth), len(_LEAST_SHARES), len(_FRACTIONS)))
    for own, clique in zip(gains, worth, strict=True):
        options = list(zip(*(ladders[column] for column in clique), strict=True))
        groups.append([[each.groups for each in option] for option in options])
        if len(clique) == 1:
            variances = columns[clique[0]][1]
            own[-1] = _gains(variances, variances, noises)
        else:
            own[:] = [_table_gains(o, dependence[clique], total, noises, tuning) for o in options]
        own *= worth[clique]
    best, fractions = gains.argmax(axis=1), _shared_out(gains.max(axis=1))
    shares = ledger.left * _FRACTIONS[fractions] / _FRACTIONS[fractions].sum()
    return [
        Step(clique, groups[place][best[place, fractions[place]]], float(shares[place]))
        for place, clique in enumerate(worth)
        if fractions[place]
    ]


def _table_gains(
    option: tuple[Grouping, ...], dependence: float, total: float, noises: Floats, tuning: Tuning
) -> Floats:
    """Each cell departs from independence by its part of the dependence, and by sampling."""
    if min(len(each.shares) for each in option) < 2:
        return np.zeros(len(noises))
    shares, values = outer([o.shares for o in option]), outer([o.values for o in option])
    parts = shares**tuning.spread
    structure = (dependence / MEAN_ABSOLUTE * parts / parts.sum()) ** 2
    seen = structure * math.prod(each.kept for each in option) ** tuning.capture + total * shares
    before, every = structure + total * shares * values, 1 + len(shares) // _MOST_CELLS
    some = np.argsort(shares)[every // 2 :: every] if every > 1 else slice(None)
    return every * _gains(before[some], seen[some], noises)


def _gains(before: Floats, seen: Floats, noises: Floats) -> Floats:
    """For each noise, the fall in the cells' deviations if it hides the part that can be `seen`."""
    after = np.maximum(before - seen**2 / (seen + noises), 0)
    gains: Floats = (np.sqrt(before) - np.sqrt(after)).sum(axis=1)
    return gains


def _shared_out(gains: Floats) -> Ints:
    """Each table's fraction, at the highest price for budget at which all of it is bought."""
    prices = np.geomspace(1e4, 1e-12, 300)[:, None] * gains.max()
    choices: Ints = np.array([(own - prices * _FRACTIONS).argmax(axis=1) for own in gains])
    enough = _FRACTIONS[choices].sum(axis=0) >= 1
    return choices[:, enough.argmax()] if enough.any() else np.full(len(gains), len(_FRACTIONS) - 1)
