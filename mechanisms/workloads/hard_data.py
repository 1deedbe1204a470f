"""Public datasets on which mechanisms do badly."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.random import Generator

from mechanisms.bodies.polytope import Hull
from mechanisms.support.arrays import Floats
from mechanisms.workloads.base import BaseWorkload

_UNEVEN = 1.25  # Radii closer than this make a round body, where any element stands for the rest.


def hard_datasets(
    workload: BaseWorkload, n: int, *, ratio: int = 2, most: int | None = None
) -> dict[str, Callable[[Generator], Floats]]:
    """Those of Theorem 24, uniform on s random elements; and some picked by their radius.

    Where columns differ in size, random elements can miss every one that matters. The worst single
    element is often neither a typical one nor the farthest, but lies between them.
    """
    found = {
        f"s={s}": partial(_spread, workload, n, s) for s in _supports(workload, n, ratio, most)
    }
    if workload.counted:
        body = workload.hull()
        found["far end"] = partial(_at, body, body.ends[:1], [n])
        found["both ends"] = partial(_at, body, body.ends, [n // 2, n - n // 2])
        for share, element in _shells(body.radii).items():
            found[f"{share:.0%} out"] = partial(_at, body, [element], [n])
    return dict(found)


def _shells(radii: Floats) -> dict[float, int]:
    """The elements nearest to each share of the way from the least radius to the greatest."""
    least, greatest = radii.min(), radii.max()
    if not greatest > _UNEVEN * least:
        return {}
    shells: dict[float, int] = {}
    for share in (0.25, 0.5, 0.75):
        misses = np.abs((radii - least) / (greatest - least) - share)
        if misses.min() < 0.125:
            shells[share] = int(misses.round(9).argmin())  # Rounding settles ties portably.
    return shells


def _at(body: Hull, elements: Sequence[int], copies: Sequence[int], rng: Generator) -> Floats:
    return np.bincount(elements, copies, body.count).astype(np.float64)


def _supports(workload: BaseWorkload, n: int, ratio: int, most: int | None) -> list[int]:
    """s = 1, ratio, ratio^2, ..., up to all that n rows and the universe allow."""
    elements = workload.size.elements or 4 * workload.k
    limit = min(n, elements, most or n)
    powers = [ratio**power for power in range(limit.bit_length()) if ratio**power <= limit]
    return [*powers, limit] if powers[-1] < limit == elements else powers


def _spread(workload: BaseWorkload, n: int, support: int, rng: Generator) -> Floats:
    """n rows, spread as evenly as they can be over `support` random elements."""
    copies = np.bincount(np.arange(n % support), minlength=support) + n // support
    if elements := workload.size.elements:
        counts = np.zeros(elements)
        counts[rng.permutation(elements)[:support]] = copies
        return counts
    return np.repeat(workload.random_rows(support, rng), copies, axis=0)
