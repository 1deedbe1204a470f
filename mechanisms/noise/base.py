"""What every noise distribution offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from numpy.random import Generator

from mechanisms.bodies.base import Body
from mechanisms.support.arrays import Floats
from mechanisms.support.declaration import Declaration, Options
from mechanisms.support.memo import Memo
from mechanisms.support.observer import OBSERVER, Mixing
from mechanisms.support.privacy import Privacy


@dataclass(frozen=True)
class NoiseDeclaration(Declaration):
    """`build` takes a body, a privacy model and a generator. It serves other mechanisms too."""

    needs_body: bool = True  # or only its sensitivity
    # Its options where a projection follows, given the body, the privacy model and n.
    for_projection: Callable[[Body, Privacy, int, Options], Options] | None = None


class Noise(ABC):
    """A law for Z such that (sum of the rows' points) + scale * Z is private.

    Draws are a pure function of the generator passed in: a sampler keeps no state between calls.
    """

    exact: bool = True
    normal: bool = False  # It is Gaussian noise.
    choice: str = ""  # what calibrating chose, for the report

    @abstractmethod
    def draw(self, size: int, rng: Generator) -> Floats:
        """Return `size` draws at a scale of 1, one in each row."""

    def scale(self, privacy: Privacy) -> float:
        """The factor that turns a draw into noise for this budget."""
        return 1 / privacy.largest_epsilon

    def mean_square(self) -> float | None:
        """E|Z|^2, where it has a closed form."""
        return None

    def mapped_square(self, matrix: Floats) -> float | None:
        """E|matrix Z|^2, for the noises that are drawn in coordinates of their own."""
        return None

    def covered(self, mean: Floats) -> Floats:
        """Noise on a subspace hides nothing outside it, so only this much may be released."""
        return mean

    def covariance(self, rng: Generator) -> Floats:
        """Estimate E[Z Z^T]."""
        dimension = self.draw(1, rng).shape[1]
        draws = self.draw(max(2000, 20 * dimension) if self.exact else 4 * dimension + 32, rng)
        return draws.T @ draws / len(draws)


class ChainNoise(Noise):
    """Noise from Markov chains. Each call reports how well its chains mixed."""

    exact = False

    def __init__(self) -> None:
        self._memo = Memo(capacity=3)

    @abstractmethod
    def run(self, size: int, rng: Generator) -> tuple[Floats, Mixing]:
        """Return at least `size` draws, chain after chain, and their diagnostics."""

    def draw(self, size: int, rng: Generator) -> Floats:
        draws, mixing = self._memo.seeded(size, rng, lambda seeded: self.run(size, seeded))
        OBSERVER.get().mixed(mixing)
        return draws[:size].copy()


class Mapped(Noise):
    """Noise drawn in coordinates of its own, and carried to the body's by a linear map."""

    def __init__(self, inner: Noise, matrix: Floats) -> None:
        self.inner, self.matrix, self.exact = inner, matrix, inner.exact

    def draw(self, size: int, rng: Generator) -> Floats:
        return self.inner.draw(size, rng) @ self.matrix.T

    def covariance(self, rng: Generator) -> Floats:
        return self.matrix @ self.inner.covariance(rng) @ self.matrix.T

    def mean_square(self) -> float | None:
        return self.inner.mapped_square(self.matrix)

    def mapped_square(self, matrix: Floats) -> float | None:
        return self.inner.mapped_square(matrix @ self.matrix)


class OnSpan(Mapped):
    """Noise that fills the span of its body, and no more."""

    def __init__(self, inner: Noise, matrix: Floats, changes: Body) -> None:
        super().__init__(inner, matrix)
        self._changes = changes

    def covered(self, mean: Floats) -> Floats:
        return self._changes.snap(mean)
