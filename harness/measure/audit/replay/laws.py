"""Tests by sampling that each kind of step draws from the law that its loss assumes."""

import itertools
import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from harness.problems.identity import generator
from mechanisms.support.arrays import Floats
from mechanisms.support.observer import Draw

_SCALES = (0.1, 7.0, 3000.0)
_DRAWS, _CALLS = 200_000, 4000  # in one call; and on small inputs
# The far tails matter most, as noise that is clipped has no privacy there.
_LOWER_QUANTILES = (1e-4, 1e-3, 0.01, 0.05, 0.15, 0.3, 0.45)


class _Tally(NamedTuple):
    hits: int
    draws: int
    chance: float


@cache
def follows_its_law(law: str, draw: Draw, seed: int, risk: float) -> bool:
    """Each event's count must be likely under its binomial law.

    A correct `draw` fails with a chance of at most `risk`.
    """
    events = {"selection": _selections, "partition": _partitions}.get(law, _noises)
    rng = generator(seed, "law", law)
    try:
        tallies = [tally for scale in _SCALES for tally in events(law, draw, scale, rng)]
    except ValueError:  # It cannot give each value a scale of its own.
        return False
    tails = (min(special.bdtr(k, n, p), special.bdtrc(k - 1, n, p)) for k, n, p in tallies)
    return bool(min(tails) > risk / (2 * len(tallies)))


def _noises(law: str, draw: Draw, scale: float, rng: Generator) -> Iterator[_Tally]:
    exact = rng.integers(-50, 500, _DRAWS).astype(np.float64)
    yield from _quantiles(law, (draw(exact, scale, rng) - exact) / scale)
    # In a table, each count needs noise of its own, at its own scale, and so does a zero.
    table, scales = np.array([[0.0, 3], [40, 0]]), scale * np.array([[1.0, 3], [9, 1]])
    for own in (scale, scales):
        noise = np.array([(draw(table, own, rng) - table) / own for _ in range(_CALLS)])
        counts = noise.reshape(_CALLS, table.size).T
        for each in counts:
            yield from _quantiles(law, each)
        for first, second in itertools.combinations(counts, 2):
            yield _Tally(int(np.sum(first * second > 0)), _CALLS, 0.5)


def _quantiles(law: str, noise: Floats) -> Iterator[_Tally]:
    for chance in _LOWER_QUANTILES:
        edge = special.ndtri(chance) if law == "gaussian" else math.log(2 * chance)
        yield from (
            _Tally(int(np.sum(side < edge)), len(noise), chance) for side in (noise, -noise)
        )


def _selections(law: str, draw: Draw, scale: float, rng: Generator) -> Iterator[_Tally]:
    logits = np.array([0.5, -1.0, 2.0, 0.0, -6.0, 1.0])
    picks = np.ravel(draw(np.tile(scale * logits, (_DRAWS, 1)), scale, rng))
    for place, chance in enumerate(special.softmax(logits)):
        yield _Tally(np.sum(picks == place), _DRAWS, chance)


def _partitions(law: str, draw: Draw, scale: float, rng: Generator) -> Iterator[_Tally]:
    """Two bins merge if a sum of Laplace variables of scales 1, 1 and 2 passes the extra cost."""
    gap, scales = 2.0, scale * np.array([[1.0], [2.0]])
    beyond = 8 / 9 * math.exp(-gap / 2) - (2 / 9 + (2 + gap) / 12) * math.exp(-gap)
    for extra, chance in ((gap, beyond), (-gap, 1 - beyond)):
        costs: Floats = scale * np.array([[0, 0], [extra, 0]])
        merged = sum(len(draw(costs, scales, rng)) == 2 for _ in range(_CALLS))
        yield _Tally(merged, _CALLS, chance)
