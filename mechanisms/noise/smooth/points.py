"""Points of the chains, with bounds on phi that tighten until they decide a Metropolis test."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from mechanisms.noise.smooth.base import Factor
from mechanisms.support.arrays import Floats
from mechanisms.support.errors import ConvergenceError

Rows = NDArray[np.bool_]
_TIGHTER = 5
_ROUNDING = 1e-12  # Bounds this close, relative to phi, are as close as double precision allows.


@dataclass(frozen=True)
class Point:
    """One chain in each row. The first three fields are fixed functions of the position."""

    position: Floats
    gradient: Floats
    height: Floats  # an estimate of phi, which only tuning uses
    lower: Floats
    upper: Floats
    tolerance: Floats  # that the state has reached
    state: Floats

    @property
    def virial(self) -> Floats:
        """theta . xi, whose mean under the true law is the rank."""
        products: Floats = np.einsum("ij,ij->i", self.gradient, self.position).clip(1e-30)
        return products

    def take(self, other: "Point", rows: Rows) -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)[rows]


@dataclass(frozen=True)
class Potential:
    """phi, and the fixed settings of its solver."""

    factor: Factor
    q: float
    stiffness: float
    tolerance: float

    def rough_gradient(self, position: Floats) -> Floats:
        tolerance = self.tolerance * self.factor.rough
        return self.factor.solve(self.q, position, self.stiffness, tolerance).gradient

    def at(self, position: Floats) -> Point:
        problem, tolerance = (self.q, position, self.stiffness), self.tolerance * self.factor.strict
        solution = self.factor.solve(*problem, tolerance)
        lower, upper = self.factor.bounds(*problem, solution)
        rest = np.full(len(position), tolerance), solution.state.astype(np.float64, copy=False)
        return Point(position, solution.gradient, upper.copy(), lower, upper, *rest)

    def falls_by(self, start: Point, end: Point, needed: Floats) -> Rows:
        """Whether phi(start) - phi(end) > needed, for the true phi."""
        while True:
            for point in (start, end):
                if not (point.lower <= point.upper + 1e-9 * (1 + point.upper)).all():
                    raise ConvergenceError("the bounds on the smoothed noise's potential crossed")
            falls = start.lower - end.upper > needed
            gaps = start.upper - start.lower, end.upper - end.lower
            open_ = ~falls & (start.upper - end.lower > needed)
            open_ &= gaps[0] + gaps[1] > _ROUNDING * (start.upper + end.upper)
            if not open_.any():
                return falls
            self._tighten(start, open_ & (gaps[0] > gaps[1]))
            self._tighten(end, open_ & ~(gaps[0] > gaps[1]))

    def _tighten(self, point: Point, rows: Rows) -> None:
        """The gradient stays as it was: a refined one would depend on the test's random number."""
        if rows.any():
            problem = self.q, point.position[rows], self.stiffness
            point.tolerance[rows] = tolerance = point.tolerance[rows].min() / _TIGHTER
            solution = self.factor.solve(*problem, tolerance, point.state[rows])
            lower, upper = self.factor.bounds(*problem, solution)
            point.lower[rows] = np.maximum(point.lower[rows], lower)
            point.upper[rows] = np.minimum(point.upper[rows], upper)
            point.state[rows] = solution.state
