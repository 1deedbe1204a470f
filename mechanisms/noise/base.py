"""What every noise distribution offers."""

from abc import ABC, abstractmethod

from numpy.random import Generator

from mechanisms.arrays import Floats
from mechanisms.memo import Memo, current_ledger
from mechanisms.noise.diagnostics import Mixing


class Noise(ABC):
    """A law for Z such that (sum of the rows' points) + Z / epsilon is epsilon-DP.

    Draws are a pure function of the generator passed in: a sampler keeps no state between calls.
    """

    exact: bool = True
    delta: float = 0.0

    @abstractmethod
    def draw(self, size: int, rng: Generator) -> Floats:
        """Return `size` draws at epsilon = 1, one in each row."""

    def scale(self, epsilon: float) -> float:
        """The factor that turns a draw into noise for this epsilon."""
        return 1 / epsilon

    def covariance(self, rng: Generator) -> Floats:
        """Estimate E[Z Z^T]."""
        dimension = self.draw(1, rng).shape[1]
        draws = self.draw(max(2000, 20 * dimension) if self.exact else 4 * dimension + 32, rng)
        return draws.T @ draws / len(draws)


class ChainNoise(Noise):
    """Noise from Markov chains. Each call reports how well its chains mixed."""

    exact = False
    costly = False

    def __init__(self) -> None:
        self._memo = Memo(capacity=3)

    @abstractmethod
    def run(self, size: int, rng: Generator) -> tuple[Floats, Mixing]:
        """Return at least `size` draws, chain after chain, and their diagnostics."""

    def draw(self, size: int, rng: Generator) -> Floats:
        draws, mixing = self._memo.seeded(size, rng, lambda seeded: self.run(size, seeded))
        ledger = current_ledger()
        ledger.ess_fractions.append(mixing.ess_fraction)
        ledger.costly |= self.costly
        ledger.rhats.append(mixing.rhat)
        return draws[:size].copy()


class Mapped(Noise):
    """Noise drawn in coordinates of its own, and carried to the body's by a linear map."""

    def __init__(self, inner: Noise, matrix: Floats) -> None:
        self.inner, self.matrix, self.exact = inner, matrix, inner.exact

    def draw(self, size: int, rng: Generator) -> Floats:
        return self.inner.draw(size, rng) @ self.matrix.T

    def covariance(self, rng: Generator) -> Floats:
        return self.matrix @ self.inner.covariance(rng) @ self.matrix.T
