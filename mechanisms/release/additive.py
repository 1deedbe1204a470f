"""Mechanisms with no projection step."""

from typing import Any

import numpy as np
from numpy.random import Generator

from mechanisms.noise.catalog import calibrate, noise_named
from mechanisms.release.base import BodyMechanism, NoisyMechanism
from mechanisms.support.arrays import Floats
from mechanisms.support.checks import one_of
from mechanisms.support.declaration import Declaration
from mechanisms.workloads.base import BaseWorkload


class Additive(NoisyMechanism):
    """The true answers plus noise.

    Replacing a row moves the mean by a point of (S - S) / n. Each noise is calibrated to a set
    that holds S - S, and its own docstring gives the rest of the argument.
    """

    error_ignores_data = True

    def __init__(
        self,
        workload: BaseWorkload,
        *,
        n: int,
        epsilon: float,
        rng: Generator,
        noise: str,
        **options: Any,
    ) -> None:
        super().__init__(workload, n=n, epsilon=epsilon, rng=rng)
        # The textbook noises go on the answers themselves, whatever the body's coordinates.
        self._extent = None if noise_named(noise).needs_body else workload.extent
        self.use(calibrate(noise, self._extent or workload.body, rng, **options))

    @property
    def in_body(self) -> bool:
        return self._extent is None

    def sample_points(self, data: Floats, rng: Generator, size: int) -> Floats:
        mean = self.noise.covered(self.workload.encode(data), self.workload.body)
        return self.perturb(mean, rng, size)

    def sample_many(self, data: Floats, rng: Generator, size: int) -> Floats:
        if self._extent:
            return self.perturb(self.workload.answers(data), rng, size)
        return self.workload.decode(self.sample_points(data, rng, size))


class Constant(BodyMechanism):
    """Answers the mean of the elements, or the centre of the smallest ball around them.

    It ignores the data, so it is private for every epsilon.
    """

    random_build = False

    def __init__(
        self,
        workload: BaseWorkload,
        *,
        n: int,
        epsilon: float,
        rng: Generator,
        centre: str = "mean",
    ) -> None:
        super().__init__(workload, n=n, epsilon=epsilon, rng=rng)
        ball = one_of("centre", centre, ("mean", "ball")) == "ball"
        self._point = workload.ball_centre() if ball else workload.body.center

    def sample_points(self, data: Floats, rng: Generator, size: int) -> Floats:
        return np.tile(self._point, (size, 1))


CONSTANT = Declaration("constant", "Ignores the data: the score to beat", Constant, ranked=True)
CENTRED = CONSTANT.variant(
    "constant_ball", "constant, at the centre of the smallest ball", ranked=True, centre="ball"
)
