"""Scaling positive tables until they have given marginals, or agree with each other."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from mechanisms.bodies.marginals import Clique, subsets
from mechanisms.support.arrays import Floats, face
from mechanisms.support.observer import OBSERVER

_MOST_SWEEPS = 2000
_TINY = 1e-30


def raked(table: Floats, rows: Floats, columns: Floats) -> Floats:
    """With exactly these margins. What scaling leaves over is added as an independent table."""
    across = np.ones(len(columns))
    for _ in range(30):
        down = rows / (table @ across)
        across = columns / (down @ table)
    table = table * np.outer(np.minimum(down, rows / (table @ across)), across)
    lacking = (rows - table.sum(axis=1)).clip(0), (columns - table.sum(axis=0)).clip(0)
    return table + np.outer(*lacking) / (lacking[0].sum() or 1)


def scale(table: Floats, clique: Clique, part: Clique, factors: Floats) -> None:
    table *= np.expand_dims(factors, [axis for axis, c in enumerate(clique) if c not in part])


def of_most_entropy(faces: Mapping[Clique, Floats], clique: Clique, start: Floats) -> Floats:
    """Nearly: noisy faces may have no table at all, so a few sweeps are enough."""
    for _ in range(6):
        for part, wanted in faces.items():
            scale(start, clique, part, wanted / (face(start, clique, part) + _TINY))
    return start


def reconcile(tables: Mapping[Clique, Floats], total: float) -> None:
    """In place, move each shared face to the geometric mean of its copies, until they agree."""
    holders = defaultdict[Clique, list[Clique]](list)
    for clique in tables:
        for part in subsets(clique):
            holders[part].append(clique)
    # A face needs no tie of its own if the same tables all share a wider one.
    ties = {
        part: cliques
        for part, cliques in holders.items()
        if len(cliques) > 1 and set(part) == set.intersection(*map(set, cliques))
    }
    tolerance = 1e-9 * max(1, sum(table.size for table in tables.values()) / 1000)
    for _ in range(_MOST_SWEEPS):
        apart = 0.0
        for part, cliques in ties.items():
            copies = np.array([face(tables[clique], clique, part) for clique in cliques]) + _TINY
            mean = np.exp(np.log(copies).mean(axis=0))
            mean *= total / mean.sum()
            apart = max(apart, np.abs(copies - mean).max() / total)
            for clique, copy in zip(cliques, copies, strict=True):
                scale(tables[clique], clique, part, mean / copy)
        if apart <= tolerance:
            return
    OBSERVER.get().fell_short(f"shrinkage's wide tables still disagree by {apart:.1e} of the rows")
