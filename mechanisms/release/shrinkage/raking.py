"""Giving a table the faces that are known for it: by scaling its cells, or by adding to them."""

from collections.abc import Mapping

import numpy as np

from mechanisms.bodies.marginals import Clique
from mechanisms.support.arrays import Floats, face

_PAIR_SWEEPS = 30
_TINY = 1e-30  # in place of an empty face, which has nothing to scale


def raked_pair(table: Floats, rows: Floats, columns: Floats) -> Floats:
    """With exactly these margins. What scaling leaves over is added as an independent table."""
    across = np.ones(len(columns))
    for _ in range(_PAIR_SWEEPS):
        down = rows / (table @ across)
        across = columns / (down @ table)
    table = table * np.outer(np.minimum(down, rows / (table @ across)), across)
    lacking = (rows - table.sum(axis=1)).clip(0), (columns - table.sum(axis=0)).clip(0)
    return table + np.outer(*lacking) / (lacking[0].sum() or 1)


def rake(table: Floats, clique: Clique, faces: Mapping[Clique, Floats], sweeps: int) -> None:
    """In place, scale it towards each face in turn. Noisy faces may have no table in common."""
    for _ in range(sweeps):
        for part, wanted in faces.items():
            table *= _spread(wanted / (face(table, clique, part) + _TINY), clique, part)


def shifted_to(
    table: Floats, clique: Clique, faces: Mapping[Clique, Floats], freedom: Floats | None = None
) -> Floats:
    """Add to its cells what each face lacks, in proportion to their `freedom`.

    By default each cell takes as much as any other. The result then has exactly these faces, if
    they agree with each other, and keeps every interaction that they do not hold.
    """
    shifted = table.copy()
    for part, wanted in faces.items():
        lacking = wanted - face(shifted, clique, part)
        if freedom is None:
            shifted += _spread(lacking * (wanted.size / table.size), clique, part)
        else:
            shifted += freedom * _spread(lacking / face(freedom, clique, part), clique, part)
    return shifted


def _spread(values: Floats, clique: Clique, part: Clique) -> Floats:
    """With an axis of length 1 for each column of the clique that the part lacks."""
    return np.asarray(values)[tuple(slice(None) if column in part else None for column in clique)]
