"""Noise that needs only a diameter: on the l1, l2 or l-infinity ball, or Gaussian."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import optimize, special

from mechanisms.bodies.base import Extent
from mechanisms.noise.base import Noise, NoiseDeclaration
from mechanisms.support.arrays import Floats
from mechanisms.support.checks import probability
from mechanisms.support.declaration import Effort, Task
from mechanisms.workloads.base import MOST_ANSWERS


@dataclass
class Laplace(Noise):
    """Density proportional to exp(-|z|_1 / diameter).

    Replacing a row moves the summed answers by at most `diameter` in the l1 norm, so the
    density of the output changes by a factor of at most e^epsilon (Lemma 14).
    """

    dimension: int
    diameter: float

    def draw(self, size: int, rng: Generator) -> Floats:
        return rng.laplace(scale=self.diameter, size=(size, self.dimension))


@dataclass
class Cube(Noise):
    """Density proportional to exp(-|z|_inf / diameter); private as `Laplace` is, in this norm."""

    dimension: int
    diameter: float

    def draw(self, size: int, rng: Generator) -> Floats:
        radius = rng.gamma(self.dimension + 1, self.diameter, size=(size, 1))
        return radius * rng.uniform(-1, 1, size=(size, self.dimension))


@dataclass
class Ball(Noise):
    """Density proportional to exp(-|z|_2 / diameter); private as `Laplace` is (Lemma 15)."""

    dimension: int
    diameter: float

    def draw(self, size: int, rng: Generator) -> Floats:
        direction = rng.standard_normal((size, self.dimension))
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        return direction * rng.gamma(self.dimension, self.diameter, size=(size, 1))


@dataclass
class Gaussian(Noise):
    """The least Gaussian noise that is (epsilon, delta)-DP at l2 sensitivity `diameter`.

    The condition is exact: Balle and Wang, Improving the Gaussian Mechanism for Differential
    Privacy, Theorem 8.
    """

    dimension: int
    diameter: float
    delta: float

    def draw(self, size: int, rng: Generator) -> Floats:
        return rng.normal(scale=self.diameter, size=(size, self.dimension))

    def scale(self, epsilon: float) -> float:
        def excess(log_sigma: float) -> float:
            shift, drift = math.exp(-log_sigma) / 2, epsilon * math.exp(log_sigma)
            far = math.exp(min(0.0, epsilon + special.log_ndtr(-shift - drift)))
            return float(special.ndtr(shift - drift)) - far - self.delta

        return math.exp(optimize.brentq(excess, -60, 60, xtol=1e-13) + 1e-12)


def laplace(body: Extent, rng: Generator) -> Noise:
    return Laplace(body.dimension, body.diameter(1))


def cube(body: Extent, rng: Generator) -> Noise:
    return Cube(body.dimension, body.diameter(np.inf))


def ball(body: Extent, rng: Generator) -> Noise:
    return Ball(body.dimension, body.diameter(2))


def gaussian(body: Extent, rng: Generator, *, delta: float = 1e-6) -> Noise:
    return Gaussian(body.dimension, body.diameter(2), probability("delta", delta))


def _effort(task: Task) -> Effort:
    return Effort(draw=3e-8 * task.k * (task.k <= MOST_ANSWERS))


_declare = partial(NoiseDeclaration, needs_body=False, effort=_effort)
LAPLACE = _declare("laplace", "Laplace noise on each answer", laplace, ranked=True)
CUBE = _declare("cube", "K-norm noise on the l-infinity ball", cube, ranked=True)
BALL = _declare("ball", "K-norm noise on the Euclidean ball (Lemma 15)", ball, ranked=True)
GAUSSIAN = _declare("gaussian", "The analytic Gaussian mechanism: (epsilon, delta)", gaussian)
