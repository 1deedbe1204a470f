"""What every mechanism offers."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from mechanisms.noise.base import Noise
from mechanisms.support.arrays import Floats
from mechanisms.support.checks import generator, whole
from mechanisms.support.errors import InputError, NotApplicable
from mechanisms.support.privacy import Guarantee, Privacy
from mechanisms.workloads.base import BaseWorkload


class Mechanism:
    """The base of every mechanism. It is built from public things; only `release` sees data.

    A subclass defines `sample`, or `sample_many` where repeated trials can share work.

    Parameters
    ----------
    workload : Workload
        The queries to answer.
    n : int
        The number of rows. Under add/remove it is only nominal: it may tune the mechanism and
        scale its output, but the data may have any size.
    epsilon : float
        A pure budget, for replacing a row. Give this or `privacy`.
    privacy : Privacy
        The neighbour relation and the budget. A class that sets `privacy_models` is built with
        this.
    rng : numpy.random.Generator
        For any public randomness that building needs.
    """

    # Whether building draws something, such as JL's matrix, over which the error is averaged.
    # None lets the harness decide, by whether building used its generator.
    random_build: bool | None = None
    # What building chose, for the report.
    choice: str = ""
    error_ignores_data: bool = False
    costly: bool = False  # A release takes milliseconds even on the smallest workload.
    _size_is_public: bool = True

    def __init__(
        self,
        workload: BaseWorkload,
        *,
        n: int,
        epsilon: float | None = None,
        privacy: Privacy | None = None,
        rng: Generator,
    ) -> None:
        if not isinstance(workload, BaseWorkload):
            raise InputError("the workload must be a Workload; see Workload.from_matrix")
        self.workload, self.n = workload, whole("n", n)
        self.privacy = privacy or Privacy.checked(epsilon)
        self.epsilon, self.guarantee = self.privacy.largest_epsilon, Guarantee.of(self.privacy)
        self._size_is_public = self.privacy.size_is_public

    @cached_property
    def expected_error(self) -> float | None:
        """The exact root mean square error of the averages, or None if it has no closed form."""
        return None

    def release(self, data: ArrayLike, rng: Generator, size: int | None = None) -> Floats:
        """Private answers, of shape (k,); or `size` repeats, each of which spends the budget.

        Under add/remove, they are the noisy sums over the nominal n. Repeats serve to measure the
        error. With MCMC noise they are states of one chain, and have no guarantee together.

        Parameters
        ----------
        data : array
            Counts or rows, as the workload takes them. Under replacement there must be n rows.
        rng : numpy.random.Generator
            The source of the noise.
        size : int
            The number of repeats. The result then has shape (size, k).
        """
        count = 1 if size is None else whole("size", size)
        rows = self.workload.checked(data, self.n if self._size_is_public else "any")
        answers = self.sample_many(rows, generator(rng), count)
        return answers[0] if size is None else answers

    def sample(self, data: Floats, rng: Generator) -> Floats:
        """One release, of shape (k,), from checked `data` and with noise from `rng`."""
        raise NotImplementedError(f"{type(self).__name__} must define sample(self, data, rng)")

    def sample_many(self, data: Floats, rng: Generator, size: int) -> Floats:
        """`size` releases, of shape (size, k), from checked `data` and with noise from `rng`."""
        return np.array([self.sample(data, rng) for _ in range(size)])

    def redrawn(self, rng: Generator) -> "Mechanism | None":
        """This mechanism with its public randomness drawn anew, if that beats building it again."""
        return None


class BodyMechanism(Mechanism):
    """It releases points in the body's coordinates, so its error needs no list of the answers."""

    def sample_points(self, data: Floats, rng: Generator, size: int) -> Floats:
        raise NotImplementedError

    def sample_many(self, data: Floats, rng: Generator, size: int) -> Floats:
        points = self.sample_points(data, rng, size)
        if self.privacy.size_is_public:
            return self.workload.decode_feasible(points)
        return self.workload.decode_sums(points)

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
        self.noise, self._scale = noise, noise.scale(self.privacy) / self.n
        self.choice = ", ".join(filter(None, (self.choice, noise.choice)))
        self.guarantee = Guarantee.of(self.privacy, exact=noise.exact)
        if noise.normal:
            self.guarantee = replace(self.guarantee, mu=1 / self.privacy.gaussian_deviation)

    def encode(self, data: Floats) -> Floats:
        """The sum of the rows' points, over n."""
        return self.workload.summed(self.workload.encode, data, self.n)

    def perturb(self, mean: Floats, rng: Generator, size: int) -> Floats:
        return mean + self._scale * self.noise.draw(size, rng)


def is_in_body(mechanism: object, workload: BaseWorkload) -> bool:
    """Whether its `sample_points` are in this workload's coordinates, and not its dense twin's."""
    return (
        isinstance(mechanism, BodyMechanism)
        and mechanism.workload is workload
        and mechanism.in_body
    )
