"""Workloads: how data becomes a point of a convex body, and how that point becomes answers."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mechanisms import symmetric
from mechanisms.arrays import Floats
from mechanisms.bodies.base import Body, Extent
from mechanisms.bodies.moments import Moments
from mechanisms.bodies.polytope import Polytope
from mechanisms.checks import finite_array, whole
from mechanisms.errors import InputError
from mechanisms.solvers.spectral import nearest_pair_marginals


class Workload(ABC):
    """k statistical queries. Build one with the static methods below.

    >>> Workload.from_matrix([[1, 0, 0], [1, 1, 0]]).answers([2, 1, 1]).tolist()
    [0.5, 0.75]
    """

    k: int
    universe: int | None  # |X|, or None where rows are real vectors
    body: Body

    @staticmethod
    def from_matrix(queries: Any) -> "FiniteWorkload":
        """Queries of shape (k, |X|), dense or sparse. Data is a vector of |X| counts."""
        dense = queries.toarray() if sparse.issparse(queries) else queries
        matrix = finite_array("the query matrix", dense)
        if matrix.ndim != 2 or not matrix.size:
            raise InputError(f"the query matrix must have shape (k, |X|), not {matrix.shape}")
        if max(matrix.max(), -matrix.min()) > 1e100:
            raise InputError("the query matrix holds an entry above 1e100 in size; rescale it")
        if matrix.flags.writeable or not matrix.flags.c_contiguous:
            matrix = matrix.copy(order="C")
            matrix.flags.writeable = False
        return FiniteWorkload(matrix)

    @staticmethod
    def second_moments(d: int, *, clip: bool = False) -> "SecondMoments":
        """The d * d entries of the mean of x x^T. Data is (n, d), with rows in the unit ball.

        A longer row is refused, or with `clip` scaled to length 1.
        """
        return SecondMoments(whole("d", d), clip)

    @staticmethod
    def covariance(d: int, *, clip: bool = False) -> "Covariance":
        """As `second_moments`, less the outer product of the mean (Theorem 3)."""
        return Covariance(whole("d", d), clip)

    @staticmethod
    def two_way_marginals(d: int) -> "TwoWayMarginals":
        """The C(d, 2) means of x_i x_j, in lexicographic order. Data is (n, d) bits."""
        return TwoWayMarginals(whole("d", d, least=2))

    def answers(self, data: ArrayLike) -> Floats:
        """The true averages, of shape (k,)."""
        return self.decode(self.encode(self.checked(data)))

    def project(self, y: ArrayLike) -> Floats:
        """The feasible answers nearest to `y`, which has shape (k,) or (size, k)."""
        points = finite_array("the point to project", y)
        if points.ndim not in (1, 2) or points.shape[-1] != self.k:
            raise InputError(f"the point to project needs {self.k} entries, not {points.shape}")
        return self._project(np.atleast_2d(points)).reshape(points.shape)

    @abstractmethod
    def checked(self, data: ArrayLike, n: int | None = None) -> Floats:
        """Validated data. Every privacy argument assumes that it passed through here."""

    @abstractmethod
    def encode(self, data: Floats) -> Floats:
        """The mean over the rows of their points in `body`."""

    def decode(self, points: Floats) -> Floats:
        """The affine map from the body's coordinates to answers."""
        return points

    def decode_feasible(self, points: Floats) -> Floats:
        """As `decode`, for points that lie in the body."""
        return self.decode(points)

    @abstractmethod
    def _project(self, points: Floats) -> Floats: ...


class FiniteWorkload(Workload):
    body: Polytope
    universe: int

    def __init__(self, matrix: Floats) -> None:
        self.k, self.universe = matrix.shape
        self.body = Polytope(matrix)

    @property
    def matrix(self) -> Floats:
        """The queries, read-only."""
        return self.body.columns

    def checked(self, data: ArrayLike, n: int | None = None) -> Floats:
        counts = finite_array("the data", data)
        if counts.shape != (self.universe,):
            raise InputError(f"the data must be {self.universe} counts, not shape {counts.shape}")
        for flaw, where in (("negative", counts < 0), ("fractional", counts % 1 != 0)):
            if where.any():
                at = int(where.argmax())
                raise InputError(f"count {at + 1} is {flaw}: {counts[at]:g}")
        if counts.sum() < 1 or (n is not None and counts.sum() != n):
            wanted = "at least 1" if n is None else f"n = {n}"
            raise InputError(f"the counts sum to {counts.sum():.0f}, but must sum to {wanted}")
        return counts

    def encode(self, data: Floats) -> Floats:
        mean: Floats = self.matrix @ (data / data.sum())
        return mean

    def _project(self, points: Floats) -> Floats:
        return self.body.project(points)


class RowWorkload(Workload):
    """A workload whose data is a table of n rows and d columns."""

    d: int
    body: Moments

    def _rows(self, data: ArrayLike, n: int | None) -> Floats:
        rows = finite_array("the data", data)
        if rows.ndim != 2 or rows.shape[1] != self.d or not len(rows):
            raise InputError(f"the data must have shape (n, {self.d}), not {rows.shape}")
        if n is not None and len(rows) != n:
            raise InputError(f"the data has {len(rows)} rows, but must have n = {n}")
        return rows


class SecondMoments(RowWorkload):
    def __init__(self, d: int, clip: bool) -> None:
        self.d, self.clip, self.k, self.universe = d, clip, d * d, None
        self.body = Moments(d)

    def checked(self, data: ArrayLike, n: int | None = None) -> Floats:
        rows = self._rows(data, n)
        lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
        # Rows normalised in single precision overshoot by rounding; they are scaled back below.
        if not self.clip and (outside := lengths > 1 + 1e-6).any():
            at = int(outside.argmax())
            raise InputError(
                f"row {at + 1} has length {lengths[at, 0]:.6g}, outside the unit ball;"
                " rescale the rows, or ask for clip=True"
            )
        return rows / np.maximum(lengths, 1) if lengths.max() > 1 + 1e-15 else rows

    def encode(self, data: Floats) -> Floats:
        return symmetric.pack(data.T @ data / len(data))

    def decode(self, points: Floats) -> Floats:
        return symmetric.unpack(points).reshape(*points.shape[:-1], self.k)

    def _project(self, points: Floats) -> Floats:
        square = points.reshape(-1, self.d, self.d)
        return self.decode(self.body.project(symmetric.pack(square + square.swapaxes(1, 2)) / 2))


class Covariance(SecondMoments):
    """Not a mean over rows, so only the `covariance` and `constant` mechanisms apply."""

    def __init__(self, d: int, clip: bool) -> None:
        super().__init__(d, clip)
        self.moments = SecondMoments(d, clip)

    def encode(self, data: Floats) -> Floats:
        return super().encode(data - data.mean(axis=0))


class UnitCube(Extent):
    def __init__(self, dimension: int) -> None:
        self.dimension = dimension

    def diameter(self, norm: float = 2) -> float:
        return math.pow(self.dimension, 1 / norm)


class TwoWayMarginals(RowWorkload):
    """Each row x becomes the unit vector u = (1, 2x - 1) / sqrt(d + 1).

    The marginals are affine in the second moments of u (Theorem 23). The body is therefore a
    relaxation, and `project` uses a semidefinite one too: nothing enumerates the 2^d rows.
    """

    def __init__(self, d: int) -> None:
        self.d, self.k, self.universe = d, math.comb(d, 2), 2**d
        self.body = Moments(d + 1)

    def checked(self, data: ArrayLike, n: int | None = None) -> Floats:
        rows = self._rows(data, n)
        if (other := (rows != 0) & (rows != 1)).any():
            row, column = np.argwhere(other)[0]
            raise InputError(f"row {row + 1}, column {column + 1} is not a bit (0 or 1)")
        return rows

    def encode(self, data: Floats) -> Floats:
        signs = np.column_stack([np.ones(len(data)), 2 * data - 1])
        return symmetric.pack(signs.T @ signs / (len(data) * (self.d + 1)))

    def decode(self, points: Floats) -> Floats:
        moments = (self.d + 1) * symmetric.unpack(points)
        i, j = np.add(np.triu_indices(self.d, 1), 1)
        answers: Floats = (1 + moments[..., 0, i] + moments[..., 0, j] + moments[..., i, j]) / 4
        return answers

    def decode_feasible(self, points: Floats) -> Floats:
        return np.clip(self.decode(points), 0, 1)

    def answers(self, data: ArrayLike) -> Floats:
        rows = self.checked(data)
        return (rows.T @ rows)[np.triu_indices(self.d, 1)] / len(rows)

    def _project(self, points: Floats) -> Floats:
        return np.array([nearest_pair_marginals(self.d, point) for point in points])
