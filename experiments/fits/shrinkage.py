"""The constants of `shrinkage`, on made-up tables and on any real one that is given."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.random import Generator

from experiments.fits.search import Constants, refitted
from harness.analysis.results import Record
from mechanisms import Workload, create
from mechanisms.release.shrinkage.tuning import Tuning
from mechanisms.support.arrays import Ints

Table = tuple[Sequence[int], Ints]  # each column's size, and the records
_MODELS: list[dict[str, Any]] = [{}, {"neighbours": "add_remove", "delta": 1e-9}]


def made_up(sizes: Sequence[int], rows: int, rng: Generator) -> Table:
    """Each column is a noisy function of up to two earlier ones. Half are in no natural order."""
    records = np.empty((rows, len(sizes)), dtype=np.int64)
    for column, size in enumerate(sizes):
        ordered = rng.random() < 0.5
        steps = rng.normal(size=size)
        logits = np.tile(np.cumsum(steps) * 3 / size**0.5 if ordered else 1.5 * steps, (rows, 1))
        for parent in rng.permutation(column)[: rng.integers(3)]:
            effects = rng.normal(size=(sizes[parent], size))
            if ordered:
                effects = np.outer(*(np.linspace(-2, 2, side) for side in effects.shape))
            logits += rng.exponential() * effects[records[:, parent]]
        records[:, column] = np.argmax(logits + rng.gumbel(size=logits.shape), axis=1)
    return sizes, records


def measure(real: Sequence[Table] = ()) -> Iterator[Record]:
    def errors(constants: Constants, seed: int) -> list[float]:
        rng, found = np.random.default_rng(seed), []
        cases = [(table, 2) for table in real]
        cases += [(made_up(rng.choice([2, 3, 5, 9, 16, 40], 9).tolist(), 10_000, rng), 2)]
        cases += [(made_up(rng.choice([2, 3, 4, 6, 9], 6).tolist(), 40_000, rng), 3)]
        for ((sizes, records), width), model, epsilon in itertools.product(
            cases, _MODELS, (0.1, 0.3, 1.0, 10.0)
        ):
            workload = Workload.marginals(list(sizes), width)
            built: Any = create("shrinkage", workload, n=len(records), epsilon=epsilon, **model)
            built.tuning = Tuning(**constants)
            released = built.release(records, np.random.default_rng(seed), 3)
            found.append(float(np.abs(released - workload.answers(records)).mean()))
        return found

    return refitted("shrinkage", asdict(Tuning()), errors, 1.4)
