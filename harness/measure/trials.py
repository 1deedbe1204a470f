"""Measures one mechanism at one n and epsilon, on each dataset of a family.

Seeds leave out the mechanism, n, epsilon and the dataset. Cells on one workload therefore share
their noise, which pairs the comparisons and lets the samplers' memos serve them all.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from harness.measure import guard
from harness.measure.cells import Cell, Outcome, Problem
from harness.measure.identity import generator
from mechanisms.arrays import Floats
from mechanisms.compiled import clock
from mechanisms.memo import recording

_BATCH_ENTRIES = 2**23  # Releases are scored in batches, so memory does not grow with the trials.


def measure(problem: Problem, cell: Cell) -> Outcome:
    workload, settings = problem.workload, cell.settings
    n, epsilon, trials = settings["n"], settings["epsilon"], settings["trials"]
    seeded = partial(generator, settings["seed"], problem.identity)
    datasets = problem.family.datasets(workload, n, epsilon)
    errors = np.empty((2, len(datasets), trials))
    blocks = np.zeros(trials, dtype=np.int32)
    release_seconds, build_seconds, sampled = 0.0, [], False
    batch = max(1, _BATCH_ENTRIES // max(workload.k, workload.body.dimension))
    if any(dataset.truth is not None for dataset in datasets):
        batch = 1
    with recording() as ledger:

        def now() -> float:
            return clock() + ledger.seconds_saved

        start = now()
        for block, (mechanism, share) in enumerate(_builds(problem, cell)):
            build_seconds.append(now() - start)
            guarantee = guard.guarantee_of(mechanism, epsilon)
            sampled |= not guarantee.exact
            blocks[share] = block
            for first in range(0, len(share), batch):
                part = share[first : first + batch]
                for index, dataset in enumerate(datasets):
                    fresh = [] if dataset.truth is None else [int(part[0])]
                    data = workload.checked(dataset.draw(seeded("data", dataset.name, fresh)), n)
                    truth = workload.answers(data) if dataset.truth is None else dataset.truth
                    start = now()
                    rng = seeded("release", block, first)
                    answers = guard.release(mechanism, workload, data, rng, len(part))
                    release_seconds += now() - start
                    errors[:, index, part] = _errors(answers - truth)
            start = now()
    facts = {
        "delta": guarantee.delta,
        "sampler": "mcmc" if sampled else "exact",
        "choice": str(getattr(mechanism, "choice", "")),
        "build_seconds": float(np.mean(build_seconds)),
        "release_seconds": release_seconds / errors[0].size,
        "ess": _typical(ledger.ess_fractions, trials),
        "rhat": _typical(ledger.rhats, 1),
    }
    columns = {
        "dataset": np.repeat([dataset.name for dataset in datasets], trials),
        "trial": np.tile(np.arange(trials, dtype=np.int32), len(datasets)),
        "block": np.tile(blocks, len(datasets)),
        "error": errors[0].ravel(),
        "error_linf": errors[1].ravel(),
    }
    return Outcome("ok", facts=facts, trials=columns)


def _builds(problem: Problem, cell: Cell) -> Iterator[tuple[Any, Any]]:
    """Each build of the mechanism with its trials: several, if building draws anything."""
    assert cell.entrant is not None
    settings = cell.settings
    seeded = partial(generator, settings["seed"], problem.identity, "build")
    build = partial(cell.entrant.build, problem.workload, settings["n"], settings["epsilon"])
    rng = seeded(0)
    first = build(rng)
    random = guard.builds_at_random(first, rng, seeded(0))
    count = min(settings["rebuilds"], settings["trials"]) if random else 1
    redrawn = getattr(first, "redrawn", lambda _: None)
    for block, share in enumerate(np.array_split(np.arange(settings["trials"]), count)):
        yield (redrawn(seeded(block)) or build(seeded(block))) if block else first, share


def _errors(differences: Floats) -> tuple[Floats, Floats]:
    rms = np.sqrt(np.einsum("ij,ij->i", differences, differences) / differences.shape[1])
    if not np.isfinite(rms).all():
        raise guard.BadRelease("the error overflowed")
    return rms, np.maximum(differences.max(axis=1), -differences.min(axis=1))


def _typical(values: list[float], factor: int) -> float | None:
    known = [value for value in values if not math.isnan(value)]
    return min(factor * float(np.mean(known)), 1e9) if known else None
