"""What a mechanism may ask of a convex body S."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from mechanisms.support.arrays import Floats
from mechanisms.support.errors import NeedsMatrix
from mechanisms.support.memo import Memo

if TYPE_CHECKING:
    from mechanisms.bodies.marginals import Marginals
    from mechanisms.bodies.polytope import Hull

SOLVERS = ("wolfe", "cvxpy")
LIFTS = ("sparse", "max_entropy")


class Extent(ABC):
    """Enough about a set to calibrate noise on a ball of some l_p norm."""

    dimension: int

    @abstractmethod
    def diameter(self, norm: float = 2) -> float:
        """An upper bound on the distance between two points, for norm 1, 2 or inf."""


class Body(Extent):
    """Arrays of points or directions hold one in each row.

    A body that is never written out leaves what it cannot do to its dense twin.
    """

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self.memo = Memo(capacity=48)

    @property
    def marginals(self) -> "Marginals | None":
        """The tables that its coordinates list, if they are marginals."""
        return None

    def hull(self) -> "Hull":
        """Itself, if it has a point for each element of a finite universe."""
        raise NeedsMatrix("it needs a count for each element of a finite universe")

    def written_out(self) -> "Body":
        """The same body in the same coordinates, with its points listed if it has them."""
        return self

    @property
    @abstractmethod
    def center(self) -> Floats: ...

    def ball_centre(self) -> Floats:
        """That of the smallest ball around S."""
        return self.center

    @property
    def frame(self) -> Floats:
        """Orthonormal columns that span S - S."""
        raise NeedsMatrix("it needs the span of the queries")

    @property
    def rank(self) -> int:
        return self.frame.shape[1]

    def rank_exceeds(self, dimension: int) -> bool:
        return self.rank > dimension

    def snap(self, points: Floats) -> Floats:
        """Remove what lies outside the span, where K-norm noise would not cover it."""
        return points

    def support(self, directions: Floats) -> Floats:
        """The largest inner product of each direction with a point of S - center."""
        raise NeedsMatrix("it needs the support function, which is NP-hard here")

    def project(self, points: Floats, solver: str = "wolfe") -> Floats:
        raise NeedsMatrix("it needs a projection, which is NP-hard here")

    def prepare_projection(self, solver: str = "wolfe") -> None:  # noqa: B027
        """Do the one-off work of `project` now, so that the first release does not pay for it."""

    def principal(self, directions: Floats) -> Floats:
        """These columns, in an order that suits `image`."""
        return directions

    def image(self, matrix: Floats) -> "Body":
        """The body matrix @ (S - center)."""
        raise NeedsMatrix("it needs a sketch of the body")

    def sketched(self, matrix: Floats, image: "Body", mean: Floats, shares: Floats) -> Floats:
        """The point of `image` for data with this `mean`. `shares` is the data over its size."""
        return matrix @ (mean - self.center)

    def preimages(self, image: "Body", points: Floats, solver: str, lift: str) -> Floats:
        """Points of S that map nearest to `points`, for an `image` that this body made."""
        raise NotImplementedError
