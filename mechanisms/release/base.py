"""What every mechanism offers."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from mechanisms.noise.base import Noise
from mechanisms.support.arrays import Floats
from mechanisms.support.checks import generator, positive, whole
from mechanisms.support.errors import InputError, NotApplicable
from mechanisms.workloads.base import BaseWorkload


@dataclass(frozen=True, kw_only=True)
class Guarantee:
    """(epsilon, delta)-DP for replacing one row. With `mcmc`, it holds for the chain's target.

    >>> str(Guarantee(epsilon=1.0, delta=1e-6))
    '(1, 1e-06)-DP'
    """

    epsilon: float
    delta: float = 0.0
    sampler: str = "exact"

    @property
    def exact(self) -> bool:
        return self.sampler == "exact"

    def __str__(self) -> str:
        budget = f"({self.epsilon:g}, {self.delta:g})" if self.delta else f"{self.epsilon:g}"
        return f"{budget}-DP" + ("" if self.exact else ", MCMC")


class Mechanism:
    """Built from public things alone; only `release` sees data.

    A subclass defines `sample`, or `sample_many` where repeated trials can share work.
    """

    # Whether building draws something, such as JL's matrix, over which the error is averaged.
    # None lets the harness decide, by whether building used its generator.
    random_build: bool | None = None
    # What building chose, for the report.
    choice: str = ""
    error_ignores_data: bool = False

    def __init__(self, workload: BaseWorkload, *, n: int, epsilon: float, rng: Generator) -> None:
        if not isinstance(workload, BaseWorkload):
            raise InputError("the workload must be a Workload; see Workload.from_matrix")
        self.workload, self.n, self.epsilon = workload, whole("n", n), positive("epsilon", epsilon)
        self.guarantee = Guarantee(epsilon=self.epsilon)

    def release(self, data: ArrayLike, rng: Generator, size: int | None = None) -> Floats:
        """Private answers, of shape (k,); or `size` repeats, each of which spends epsilon."""
        count = 1 if size is None else whole("size", size)
        answers = self.sample_many(self.workload.checked(data, self.n), generator(rng), count)
        return answers[0] if size is None else answers

    def sample(self, data: Floats, rng: Generator) -> Floats:
        raise NotImplementedError(f"{type(self).__name__} must define sample(self, data, rng)")

    def sample_many(self, data: Floats, rng: Generator, size: int) -> Floats:
        return np.array([self.sample(data, rng) for _ in range(size)])

    def redrawn(self, rng: Generator) -> "Mechanism | None":
        """This mechanism with its public randomness drawn anew, if that beats building it again."""
        return None


class BodyMechanism(Mechanism):
    """It releases points in the body's coordinates, so its error needs no list of the answers."""

    def sample_points(self, data: Floats, rng: Generator, size: int) -> Floats:
        raise NotImplementedError

    def sample_many(self, data: Floats, rng: Generator, size: int) -> Floats:
        return self.workload.decode_feasible(self.sample_points(data, rng, size))

    @property
    def in_body(self) -> bool:
        """Whether `sample_points` serves, as it does unless the noise goes on each answer."""
        return True


class NoisyMechanism(BodyMechanism):
    """A mechanism that adds one draw of `noise` to a mean over the rows."""

    random_build = False

    def use(self, noise: Noise) -> None:
        if not self.workload.is_mean:
            raise NotApplicable("a covariance is not a mean over rows; use `covariance`")
        self.noise, self._scale = noise, noise.scale(self.epsilon) / self.n
        self.choice = ", ".join(filter(None, (self.choice, noise.choice)))
        sampler = "exact" if noise.exact else "mcmc"
        self.guarantee = Guarantee(epsilon=self.epsilon, delta=noise.delta, sampler=sampler)

    def perturb(self, mean: Floats, rng: Generator, size: int) -> Floats:
        return mean + self._scale * self.noise.draw(size, rng)


def is_in_body(mechanism: object, workload: BaseWorkload) -> bool:
    """Whether its `sample_points` are in this workload's coordinates, and not its dense twin's."""
    return (
        isinstance(mechanism, BodyMechanism)
        and mechanism.workload is workload
        and mechanism.in_body
    )
