"""The covariance estimator of Theorem 3."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from mechanisms.arrays import Floats
from mechanisms.checks import one_of
from mechanisms.errors import NotApplicable
from mechanisms.noise.exact import Ball
from mechanisms.release.base import Mechanism, NoisyMechanism
from mechanisms.release.jl import JohnsonLindenstrauss, Projection
from mechanisms.workloads import Covariance, Workload

_MOMENTS: dict[str, type[NoisyMechanism]] = {"projection": Projection, "jl": JohnsonLindenstrauss}


class CovarianceEstimator(Mechanism):
    """Private second moments, less the outer product of a private mean.

    Each part spends epsilon / 2, and they compose (Lemma 5). The mean gets ball noise for the
    unit ball's diameter, 2, and is projected back into that ball, as the proof needs.
    """

    def __init__(
        self,
        workload: Workload,
        *,
        n: int,
        epsilon: float,
        rng: Generator,
        moments: str = "projection",
        **options: Any,
    ) -> None:
        super().__init__(workload, n=n, epsilon=epsilon, rng=rng)
        build = _MOMENTS[one_of("moments", moments, _MOMENTS)]
        if not isinstance(workload, Covariance):
            raise NotApplicable("the covariance estimator needs the covariance workload")
        self._share = self.epsilon / 2
        self._moments = build(workload.moments, n=n, epsilon=self._share, rng=rng, **options)
        self._mean_noise = Ball(workload.d, 2.0)
        self.guarantee = replace(self._moments.guarantee, epsilon=self.epsilon)
        self.random_build, self.choice = self._moments.random_build, self._moments.choice

    def sample_many(self, data: Floats, rng: Generator, size: int) -> Floats:
        moments = self._moments.sample_many(data, rng, size)
        means = data.mean(axis=0) + self._mean_noise.draw(size, rng) / (self.n * self._share)
        means /= np.maximum(np.linalg.norm(means, axis=1, keepdims=True), 1)
        return moments - (means[:, :, None] * means[:, None, :]).reshape(size, -1)
