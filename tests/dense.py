"""Query matrices from their definitions, to test the structured workloads against."""

import itertools
from functools import reduce

import numpy as np


def tables(sizes, chosen, weights):
    elements = list(itertools.product(*map(range, sizes)))
    return np.array(
        [
            [weight * (tuple(element[c] for c in columns) == cell) for element in elements]
            for columns, weight in zip(chosen, weights, strict=True)
            for cell in itertools.product(*(range(sizes[column]) for column in columns))
        ],
        dtype=float,
    )


def marginals(sizes, width):
    elements = list(itertools.product(*map(range, sizes)))
    return np.array(
        [
            np.all(np.take(elements, columns, axis=1) == cell, axis=1)
            for columns in itertools.combinations(range(len(sizes)), width)
            for cell in itertools.product(*(range(sizes[column]) for column in columns))
        ],
        dtype=float,
    )


def prefix(*shape):
    return reduce(np.kron, map(np.tri, shape))


def ranges(*shape):
    def on_a_line(count):
        first, last = np.triu_indices(count)
        return 1.0 * ((first[:, None] <= np.arange(count)) & (np.arange(count) <= last[:, None]))

    return reduce(np.kron, map(on_a_line, shape))
