"""K-norm noise on the polytopes that have an exact sampler."""

import numpy as np
from numpy.random import Generator
from scipy import spatial, special

from mechanisms.noise.base import Noise
from mechanisms.support.arrays import Floats


class SimplexNorm(Noise):
    """K-norm noise on the counts. It is that of any affinely independent columns, such as ranges.

    Each z is then A x for one x that sums to zero, and its norm is |x|_1 / 2. The vectors
    x with p positive entries fill a volume proportional to C(N, p) C(N - 2, p - 1). Given the
    signs, each side is uniform on a simplex, and the norm is Gamma(N - 1).
    """

    def __init__(self, count: int, boundary: bool = False) -> None:
        self._count, self._boundary = count, boundary
        p = np.arange(1, count)
        factorials = special.gammaln([p + 1, count - p + 1, p, count - p]).sum(axis=0)
        self._chances = special.softmax(-factorials)

    def draw(self, size: int, rng: Generator) -> Floats:
        count = self._count
        positives = 1 + rng.choice(count - 1, size=(size, 1), p=self._chances)
        is_positive = rng.permuted(np.arange(count) < positives, axis=1)
        weights = rng.exponential(size=(size, count))
        up, down = weights * is_positive, weights * ~is_positive
        x = up / up.sum(axis=1, keepdims=True) - down / down.sum(axis=1, keepdims=True)
        return x if self._boundary else rng.gamma(count - 1, size=(size, 1)) * x


class Triangulated(Noise):
    """K-norm noise in a few dimensions, from a triangulation of the boundary of S - S.

    The norm is linear on the cone over each facet, so there the law is a sum of the facet's
    vertices with Exp(1) weights; the cone's mass is proportional to their determinant.
    """

    def __init__(self, columns: Floats, boundary: bool = False) -> None:
        self._boundary = boundary
        first, second = np.nonzero(~np.eye(columns.shape[1], dtype=bool))
        differences = columns.T[first] - columns.T[second]
        # Joggling makes every facet a simplex; Qhull's own triangulation can overlap itself.
        hull = spatial.ConvexHull(differences, qhull_options="QJ")
        self._facets = differences[hull.simplices]
        volumes = np.abs(np.linalg.det(self._facets))
        self._chances = volumes / volumes.sum()

    def draw(self, size: int, rng: Generator) -> Floats:
        facets = self._facets[rng.choice(len(self._facets), size=size, p=self._chances)]
        weights = rng.exponential(size=facets.shape[:2])
        weights /= weights.sum(axis=1, keepdims=True) if self._boundary else 1
        draws: Floats = np.einsum("sv,svd->sd", weights, facets)
        return draws
