"""The second-moment body {M positive semidefinite, tr M <= 1}, and its linear images."""

import math
from functools import cached_property

import numpy as np

from mechanisms.bodies.base import Body
from mechanisms.solvers import entropy, spectral
from mechanisms.support import symmetric
from mechanisms.support.arrays import Floats
from mechanisms.support.errors import NotApplicable

# Operations in one Newton step of the barrier chain, of which a draw takes about a hundred.
_MOST_NEWTON_WORK = 3e8


class Moments(Body):
    """Points are packed as in `symmetric`, so Euclidean distance is Frobenius distance."""

    def __init__(self, order: int) -> None:
        super().__init__(symmetric.dimension(order))
        self.order = order

    @cached_property
    def center(self) -> Floats:
        return symmetric.pack(np.eye(self.order) / (self.order + 1))

    def ball_centre(self) -> Floats:
        return symmetric.pack(np.eye(self.order) / max(self.order, 2))

    @property
    def frame(self) -> Floats:
        check_tractable(self.dimension, self.order)
        return np.eye(self.dimension)

    @property
    def rank(self) -> int:
        return self.dimension

    def diameter(self, norm: float = 2) -> float:
        # |x x^T - y y^T|_F^2 = |x|^4 + |y|^4 - 2 (x . y)^2 <= 2, and Cauchy-Schwarz gives l1.
        frobenius = math.sqrt(min(self.order, 2))
        return frobenius * math.sqrt(self.dimension) if norm == 1 else frobenius

    def longest(self, norm: float = 2) -> float:
        # In l1, |x|^2 on the diagonal and sqrt(2) |x_i x_j| above it are most for an even x.
        return 1 + (self.order - 1) / math.sqrt(2) if norm == 1 else 1.0

    def support(self, directions: Floats) -> Floats:
        return spectral.support(directions) - directions @ self.center

    def project(self, points: Floats, solver: str = "wolfe") -> Floats:
        if solver == "cvxpy":
            return spectral.nearest_preimages(self.frame, points, self.center, solver)
        return spectral.nearest_moments(points)

    def image(self, matrix: Floats) -> "MomentImage":
        return MomentImage(self, matrix)

    def preimages(self, image: Body, points: Floats, solver: str, lift: str) -> Floats:
        assert isinstance(image, MomentImage)
        matrix, targets = image.matrix, points + image.matrix @ self.center
        moments = spectral.nearest_preimages(matrix, targets, self.center, solver)
        if lift == "max_entropy":
            reached = moments @ matrix.T
            moved = np.linalg.norm(targets - reached, axis=1)
            for index in np.flatnonzero(moved <= 1e-5 * np.linalg.norm(matrix, 2)):
                moments[index] = entropy.moment_matrix(matrix, reached[index])
        return moments


class MomentImage(Body):
    """The body matrix @ (S - center), for the second-moment body S."""

    def __init__(self, source: Moments, matrix: Floats) -> None:
        super().__init__(len(matrix))
        self.source, self.matrix = source, matrix

    @property
    def center(self) -> Floats:
        return np.zeros(self.dimension)

    @cached_property
    def frame(self) -> Floats:
        left, values, _ = np.linalg.svd(self.matrix, full_matrices=False)
        frame: Floats = left[:, values > 1e-12 * values[0]]
        return frame

    def diameter(self, norm: float = 2) -> float:
        spectra = np.linalg.eigvalsh(symmetric.unpack(self.matrix))
        ranges = np.maximum(spectra[:, -1], 0) - np.minimum(spectra[:, 0], 0)
        if norm == np.inf:
            return float(ranges.max())
        # The exact l2 diameter is a quartic program. Three upper bounds: coordinate by coordinate,
        # by the operator norm, and by |T x x^T|^2 = (x (x) x)^T [sum_a T_a (x) T_a] (x (x) x).
        bounds = [np.linalg.norm(ranges), math.sqrt(2) * np.linalg.norm(self.matrix, 2)]
        slices = symmetric.unpack(self.matrix)
        if self.source.order <= 48:
            crossed = np.einsum("aij,akl->ikjl", slices, slices, optimize=True)
            largest = np.linalg.eigvalsh(crossed.reshape(slices[0].size, -1))[-1]
            bounds.append(2 * math.sqrt(largest))
        euclidean = float(min(bounds))
        if norm == 2:
            return euclidean
        return min(float(ranges.sum()), math.sqrt(self.dimension) * euclidean)

    def longest(self, norm: float = 2) -> float:
        return self.diameter(norm)  # It holds 0.

    def support(self, directions: Floats) -> Floats:
        return self.source.support(directions @ self.matrix)

    def exposed(self, directions: Floats) -> Floats:
        """The point that lies farthest in each direction, and that of the zero row."""
        top = np.linalg.eigh(symmetric.unpack(directions @ self.matrix))[1][:, :, -1]
        moments = np.pad(symmetric.pack(top[:, :, None] * top[:, None, :]), ((0, 1), (0, 0)))
        return (moments - self.source.center) @ self.matrix.T

    def project(self, points: Floats, solver: str = "wolfe") -> Floats:
        moments = self.source.preimages(self, points, solver, "sparse")
        return (moments - self.source.center) @ self.matrix.T

    def image(self, matrix: Floats) -> "MomentImage":
        return MomentImage(self.source, matrix @ self.matrix)

    def preimages(self, image: Body, points: Floats, solver: str, lift: str) -> Floats:
        moments = self.source.preimages(image, points, solver, lift)
        return (moments - self.source.center) @ self.matrix.T


def check_tractable(rank: int, order: int) -> None:
    if rank * order**2 * (rank + 4 * order) > _MOST_NEWTON_WORK:
        raise NotApplicable(
            f"working in {rank} dimensions of {order} x {order} moment matrices would take minutes"
            " for each draw; use knorm or projection, or jl with a smaller dimension"
        )
