"""The matrix mechanism of Li, Hay, Rastogi, Miklau and McGregor, for any linear strategy.

It measures the strategy's queries with independent noise, and answers the workload by least
squares. That is unbiased, so the release is the truth plus noise that ignores the data.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.random import Generator

from mechanisms.bodies.base import Extent
from mechanisms.noise.base import Noise
from mechanisms.noise.plain import independent_noise
from mechanisms.support.arrays import Floats
from mechanisms.support.privacy import Privacy

Measure = Callable[[int], Floats]  # For this many measurements, a row of noise for each release.


class Strategy(ABC):
    """Queries to measure, for one body. Where n is public, least squares may know the total."""

    choice: str = ""

    @property
    @abstractmethod
    def columns(self) -> Extent:
        """What one row adds to the measurements."""

    @abstractmethod
    def errors(self, measure: Measure) -> Floats:
        """What least squares leaves of the measurements' noise, in the body's coordinates."""

    def batch(self) -> int | None:
        """The most releases to draw at once, if the measurements far outnumber the answers."""
        return None

    @abstractmethod
    def energy(self) -> float | None:
        """The mean squared length of those errors, for noise of variance 1."""


class StrategyNoise(Noise):
    """Laplace noise under a pure budget, and Gaussian noise under any other."""

    def __init__(self, strategy: Strategy, privacy: Privacy) -> None:
        self.strategy, self.choice = strategy, strategy.choice
        self._law = independent_noise(privacy)
        self.normal = self._law.normal
        self._each = self._law(1, strategy.columns.sensitivity(privacy, self._law.norm))

    def draw(self, size: int, rng: Generator) -> Floats:
        batches = np.array_split(np.arange(size), -(-size // (self.strategy.batch() or size)))
        errors = [self.strategy.errors(partial(self._noise, len(b), rng)) for b in batches]
        return errors[0] if len(errors) == 1 else np.vstack(errors)

    def _noise(self, size: int, rng: Generator, count: int) -> Floats:
        return self._law(count, self._each.sensitivity).draw(size, rng)

    def scale(self, privacy: Privacy) -> float:
        return self._each.scale(privacy)

    def mean_square(self) -> float | None:
        return None if self._energy is None else self._each.variance * self._energy

    @cached_property
    def _energy(self) -> float | None:
        return self.strategy.energy()


def least_noisy(strategies: list[Strategy], privacy: Privacy) -> StrategyNoise:
    noises = [StrategyNoise(strategy, privacy) for strategy in strategies]
    return (
        noises[0] if len(noises) == 1 else min(noises, key=lambda noise: noise.mean_square() or 0)
    )
