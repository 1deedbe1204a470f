"""Tests by sampling that each kind of step draws from the law that its loss assumes."""

import math
from functools import cache

import numpy as np
from numpy.random import Generator
from scipy import special

from harness.problems.identity import generator
from mechanisms.support.arrays import Floats
from mechanisms.support.observer import Draw

_SCALES = (0.1, 7.0, 3000.0)
_DRAWS, _PARTITIONS = 200_000, 5000


@cache
def follows_its_law(law: str, draw: Draw, seed: int, risk: float) -> bool:
    """A correct `draw` fails with a chance of at most `risk`.

    Each test compares shares of independent draws with their chances, by the bound of Dvoretzky,
    Kiefer and Wolfowitz.
    """
    test = {"selection": _selection_gap, "partition": _partition_gap}.get(law, _noise_gap)
    count = _PARTITIONS if law == "partition" else _DRAWS
    allowed = math.sqrt(math.log(4 * len(_SCALES) / risk) / (2 * count))
    rng = generator(seed, "law", law)
    return all(test(law, draw, scale, rng) <= allowed for scale in _SCALES)


def _noise_gap(law: str, draw: Draw, scale: float, rng: Generator) -> float:
    exact = rng.integers(-50, 500, _DRAWS).astype(np.float64)
    noise = np.sort((draw(exact, scale, rng) - exact) / scale)
    tails = np.exp(-np.abs(noise)) / 2
    chances = special.ndtr(noise) if law == "gaussian" else np.where(noise < 0, tails, 1 - tails)
    return float(np.abs(chances - (np.arange(_DRAWS) + 0.5) / _DRAWS).max())


def _selection_gap(law: str, draw: Draw, scale: float, rng: Generator) -> float:
    logits = np.array([0.5, -1.0, 2.0, 0.0, 1.0])
    picks = draw(np.tile(scale * logits, (_DRAWS, 1)), scale, rng)
    shares = np.bincount(np.ravel(picks), minlength=len(logits)) / _DRAWS
    return float(np.abs(np.cumsum(shares - special.softmax(logits))).max())


def _partition_gap(law: str, draw: Draw, scale: float, rng: Generator) -> float:
    """Two cells merge if a sum of three Laplace variables passes the pair's extra cost."""

    def gap(extra: float) -> float:
        costs: Floats = scale * np.array([[0, 0], [extra, 0]])
        merged = np.mean([len(draw(costs, scale, rng)) == 2 for _ in range(_PARTITIONS)])
        beyond = math.exp(-abs(extra)) * (extra**2 + 5 * abs(extra) + 8) / 16
        return float(abs(merged - (beyond if extra > 0 else 1 - beyond)))

    return max(gap(2.0), gap(-2.0))
