"""Mechanisms with the privacy bugs that people really write."""

import numpy as np

from mechanisms import Guarantee, Mechanism, NotApplicable, Workload, create
from mechanisms.noise.knorm.noise import knorm
from mechanisms.noise.plain import Ball


class Planted(Mechanism):
    random_build = False

    def __init__(self, workload, *, n, epsilon, rng):
        super().__init__(workload, n=n, epsilon=epsilon, rng=rng)
        if not hasattr(workload, "matrix") or workload.k > 5:
            raise NotApplicable("only small matrices")
        self.plant(rng)

    def inner(self, name, rng, epsilon=None, **options):
        return create(
            name, self.workload, n=self.n, epsilon=epsilon or self.epsilon, rng=rng, **options
        )

    def sample_many(self, data, rng, size):
        return self.mechanism.release(data, rng, size)


class SymmetricHull(Planted):
    def plant(self, rng):
        # The difference body of half the symmetric hull is that hull.
        half = np.hstack([self.workload.matrix, -self.workload.matrix]) / 2
        self.noise = knorm(Workload.from_matrix(half).body, rng)

    def sample_many(self, data, rng, size):
        return self.workload.answers(data) + self.noise.draw(size, rng) / (self.n * self.epsilon)


class TooLittleNoise(Planted):
    def plant(self, rng):
        if self.workload.k == 1:
            raise NotApplicable("one query would make this too easy to catch")
        self.mechanism = self.inner("knorm", rng, self.epsilon / 0.75)


class ExpectedNorm(Planted):
    random_build = True

    def plant(self, rng):
        self.mechanism = self.inner("jl", rng, noise="ball")
        self.mechanism.use(Ball(self.mechanism.image.dimension, self.workload.body.diameter()))


class WholeBudget(Planted):
    def plant(self, rng):
        self.mechanism = self.inner("recursive", rng)
        self.mechanism.noise.shares = np.ones_like(self.mechanism.noise.shares)


class OwnSupport(Planted):
    def plant(self, rng):
        self.mechanism = self.inner("knorm", rng)

    def sample_many(self, data, rng, size):
        support = Workload.from_matrix(self.workload.matrix[:, data > 0])
        return support.project(self.mechanism.release(data, rng, size))


class HalfTheNoise(Planted):
    def plant(self, rng):
        self.mechanism = self.inner("laplace", rng, 2 * self.epsilon)


class Boastful(Planted):
    """It spends what it was given, but claims half."""

    def plant(self, rng):
        self.mechanism = self.inner("laplace", rng)
        self.guarantee = Guarantee(epsilon=self.epsilon / 2)


class KnowsTheSize(Planted):
    """Half the noise of replacement, as is right for the counts, but the total is exact."""

    privacy_models = ("add_remove",)

    def __init__(self, workload, *, n, privacy, rng):
        Mechanism.__init__(self, workload, n=n, privacy=privacy, rng=rng)

    def sample_many(self, data, rng, size):
        noise = rng.laplace(0, 1 / self.epsilon, (size, len(data)))
        return (data + noise - noise.mean(axis=1, keepdims=True)) @ self.workload.matrix.T / self.n


class Gaussian(Mechanism):
    """Correct under every model, unless it is told to `shrink` its noise."""

    privacy_models = ("replace", "add_remove", "zcdp")

    def __init__(self, workload, *, n, privacy, rng, shrink=1.0):
        super().__init__(workload, n=n, privacy=privacy, rng=rng)
        moved = 2 if privacy.size_is_public else 1
        self.deviation = shrink * np.sqrt(moved) * privacy.gaussian_deviation

    def sample_many(self, data, rng, size):
        noisy = data + rng.normal(0, self.deviation, (size, len(data)))
        return noisy @ self.workload.matrix.T / self.n
