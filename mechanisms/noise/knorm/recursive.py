"""The Hardt-Talwar decomposition, with the budget split of Lemma 19."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mechanisms.bodies.base import Body
from mechanisms.noise.base import Noise, NoiseDeclaration
from mechanisms.noise.knorm.noise import knorm
from mechanisms.support.arrays import Floats
from mechanisms.support.checks import one_of, whole
from mechanisms.support.errors import InputError
from mechanisms.support.privacy import Privacy


@dataclass(frozen=True)
class Level:
    """K-norm noise for the body's projection onto the subspace that `frame` spans."""

    frame: Floats
    image: Body
    noise: Noise
    energy: float  # E|Z|^2 at epsilon = 1


class Recursive(Noise):
    """A sum of K-norm noises on orthogonal subspaces.

    Each level's noise is calibrated to the body projected onto its subspace, and spends its share
    of epsilon. The shares sum to 1, so the whole is private by composition (Lemma 5). Subspaces and
    shares are estimated from noise draws alone; a poor estimate costs accuracy, never privacy.
    """

    def __init__(self, levels: list[Level], shares: Floats, center: Floats) -> None:
        self.levels, self.shares, self._center = levels, shares, center
        self.exact = all(level.noise.exact for level in levels)

    def mean_square(self) -> float | None:
        total = 0.0
        for level, share in zip(self.levels, self.shares, strict=True):
            if (square := level.noise.mean_square()) is None:
                return None
            total += square / share**2
        return total

    def covered(self, mean: Floats) -> Floats:
        offset = mean - self._center
        parts = [level.frame @ level.image.snap(offset @ level.frame) for level in self.levels]
        total: Floats = self._center + np.sum(parts, axis=0)
        return total

    def draw(self, size: int, rng: Generator) -> Floats:
        total = np.zeros((size, len(self.levels[0].frame)))
        for level, share in zip(self.levels, self.shares, strict=True):
            total += level.noise.draw(size, rng) @ level.frame.T / share
        return total


def recursive(
    body: Body,
    privacy: Privacy,
    rng: Generator,
    *,
    depth: int | str = "full",
    split: str = "optimal",
) -> Noise:
    """`depth` counts the halvings: 0 is plain K-norm noise, `best` has the least squared error."""
    if depth not in ("full", "best"):
        try:
            depth = whole("depth", depth, least=0)
        except InputError:
            raise InputError(f"depth must be full, best or a number, not {depth!r}") from None
    one_of("split", split, ("optimal", "equal"))
    body = body.changes(privacy)
    if body.rank == 0 or depth == 0:
        return knorm(body, rng)
    most = depth if isinstance(depth, int) else body.rank
    choices = body.memo.seeded(("recursive", most), rng, lambda own: _decompose(body, most, own))

    def shares(levels: list[Level]) -> Floats:
        power = 1 / 3 if split == "optimal" else 0
        weights = np.array([level.energy for level in levels]) ** power
        normalised: Floats = weights / weights.sum()
        return normalised

    def energy(levels: list[Level]) -> float:
        return float(np.sum([level.energy for level in levels] / shares(levels) ** 2))

    levels = min(choices, key=energy) if depth == "best" else choices[-1]
    return Recursive(levels, shares(levels), body.center)


def _decompose(body: Body, most: int, rng: Generator) -> list[list[Level]]:
    """The levels for each depth: release the half of least variance, and recurse on the rest."""

    def level(frame: Floats) -> tuple[Level, Floats]:
        image = body.image((frame := body.principal(frame)).T)
        noise = knorm(image, rng)
        covariance = noise.covariance(rng)
        return Level(frame, image, noise, float(np.trace(covariance))), covariance

    rest, covariance = level(body.frame)
    released: list[Level] = []
    choices = [[rest]]
    while rest.frame.shape[1] > 1 and len(released) < most:
        directions = rest.frame @ np.linalg.eigh(covariance)[1]
        half = (directions.shape[1] + 1) // 2
        released.append(level(directions[:, :half])[0])
        rest, covariance = level(directions[:, half:])
        choices.append([*released, rest])
    return choices


RECURSIVE = NoiseDeclaration(
    "recursive",
    "Recursive K-norm",
    "The Hardt-Talwar decomposition, with the optimised budget split (Lemma 19)",
    recursive,
)
EQUAL = RECURSIVE.variant(
    "recursive_equal",
    "Recursive, equal split",
    "recursive with Hardt and Talwar's equal split",
    split="equal",
)
BEST = RECURSIVE.variant(
    "recursive_best",
    "Recursive, best depth",
    "recursive at the depth with the least error",
    depth="best",
)
