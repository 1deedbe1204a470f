"""Rough costs of cells, good to a factor of a few: for scheduling and for dry runs."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from harness.measure.cells import Cell

_WORKER_BYTES = 300e6


@dataclass(frozen=True)
class Cost:
    """Cells with the same `shared` key pay `setup` once between them, if they run together."""

    shared: str
    setup: float
    seconds: float
    memory: float


def estimate(cell: Cell) -> Cost:
    labels, entrant = cell.labels, cell.entrant
    if cell.kind == "audit":
        return Cost(cell.key, 0, 2, _WORKER_BYTES)
    k, universe = labels["k"], labels["universe"] or 0
    memory = _WORKER_BYTES + 8 * 5 * k * universe
    if entrant is None:
        return Cost(cell.key, 0, 0.05 + k * universe * (universe + 4000) * 2e-11, memory)
    n, trials = cell.settings["n"], cell.settings["trials"]
    name, rank = entrant.name, min(k, max(1, universe - 1)) if universe else k // 2 + 1
    wraps = name in ("projection", "jl", "coarse_jl", "covariance", "auto")
    noise = entrant.options.get("noise", "knorm") if wraps else name
    shared, builds = f"{cell.problem} {noise}", 1
    if name in ("jl", "coarse_jl"):
        rows = entrant.options.get("dimension") or math.ceil(
            entrant.options.get("c", 1) * n * cell.settings["epsilon"]
        )
        if rows < rank or name == "coarse_jl":
            shared, builds, rank = cell.key, cell.settings["rebuilds"], min(rows, rank)
            memory = _WORKER_BYTES + 8 * (k + 6 * rank) * universe
    setup = 0.0
    if noise in ("knorm", "recursive"):
        draws = trials + builds * (40 if noise == "knorm" else 300)
        pivots = rank * (
            1 if rank >= universe - 1 else 0.3 * math.sqrt(rank) * math.log2(universe / rank + 1)
        )
        pivot = 1e-6 + 1e-10 * rank * universe + 6e-10 * rank**2
        sketched = 2e-5 * rank * labels["d"] * (builds > 1) if not universe else 0
        setup = draws * (pivots * pivot if universe else sketched + 2e-7 * k)
    elif noise == "matrix":
        setup = 2e-6 * universe**2 + 1e-7 * rank * universe**2 / 16
    datasets = math.log2(min(n, universe or k)) + 1 if labels["family"] == "hard" else 1
    each = (
        2e-8 * k
        + 5e-11 * k * universe
        + wraps * (4e-9 * rank * universe + 1e-10 * rank**3 * bool(universe))
    )
    each += (name == "mwem") * 2e-5 * universe + (name == "auto") * 8 * each
    return Cost(
        shared, setup, 0.003 + datasets * trials * each, memory + 32 * min(2**23, trials * k)
    )


def batches(cells: Sequence[Cell], workers: int) -> list[tuple[float, list[Cell]]]:
    """Group the cells that share noise, and split a group only where that saves time.

    Each batch comes with its estimated seconds, the longest first.
    """
    groups = defaultdict(list)
    for cell in cells:
        cost = estimate(cell)
        groups[cost.shared].append((cell, cost))
    found = []
    for group in groups.values():
        setup, work = max(c.setup for _, c in group), sum(c.seconds for _, c in group)
        parts = max(1, min(len(group), 2 * workers, int(work / (2 * setup + 0.5))))
        found += [(setup + work / parts, [c for c, _ in group[i::parts]]) for i in range(parts)]
    return sorted(found, key=lambda batch: -batch[0])
