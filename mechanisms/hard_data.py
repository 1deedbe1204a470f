"""The hard datasets of Theorem 24: uniform on s random elements. They are public."""

import numpy as np
from numpy.random import Generator

from mechanisms.arrays import Floats
from mechanisms.workloads import FiniteWorkload, RowWorkload, TwoWayMarginals, Workload


def supports(workload: Workload, n: int, *, ratio: int = 2, most: int | None = None) -> list[int]:
    """s = 1, ratio, ratio^2, ..., up to all that n rows and the universe allow."""
    elements = workload.universe if isinstance(workload, FiniteWorkload) else 4 * workload.k
    limit = min(n, elements, most or n)
    powers = [ratio**power for power in range(limit.bit_length()) if ratio**power <= limit]
    return [*powers, limit] if powers[-1] < limit == elements else powers


def hard_dataset(workload: Workload, n: int, support: int, rng: Generator) -> Floats:
    """n rows, spread as evenly as they can be over `support` random elements."""
    copies = np.bincount(np.arange(n % support), minlength=support) + n // support
    if isinstance(workload, FiniteWorkload):
        counts = np.zeros(workload.universe)
        counts[rng.permutation(workload.universe)[:support]] = copies
        return counts
    assert isinstance(workload, RowWorkload)
    return np.repeat(random_rows(workload, support, rng), copies, axis=0)


def random_rows(workload: RowWorkload, count: int, rng: Generator) -> Floats:
    """Uniform bits, or uniform points on the unit sphere."""
    rows = rng.standard_normal((count, workload.d))
    if isinstance(workload, TwoWayMarginals):
        return (rows > 0).astype(np.float64)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows
