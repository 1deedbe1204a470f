"""The projection mechanism: noise, then the nearest answers that some dataset could give."""

from typing import Any

from numpy.random import Generator

from mechanisms.bodies.base import SOLVERS
from mechanisms.bodies.marginals import Marginals
from mechanisms.bodies.relaxations import relaxed
from mechanisms.noise.catalog import before_projection, noise_named
from mechanisms.release.base import NoisyMechanism
from mechanisms.support.arrays import Floats
from mechanisms.support.checks import one_of
from mechanisms.support.declaration import Declaration, Options
from mechanisms.support.privacy import Privacy
from mechanisms.workloads.base import BaseWorkload


class Projection(NoisyMechanism):
    """Noise, then the nearest point of S; or under add/remove, of its cone.

    The noisy point is private, and S is public, so the projection is post-processing (Lemma 5).
    On marginals, a `relaxation` of S may stand in for it. By default, one does only where the
    universe is too large to list.
    """

    def __init__(
        self,
        workload: BaseWorkload,
        *,
        n: int,
        privacy: Privacy,
        rng: Generator,
        noise: str = "knorm",
        solver: str = "wolfe",
        relaxation: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(workload, n=n, privacy=privacy, rng=rng)
        solver = one_of("solver", solver, SOLVERS)
        if relaxation is None and not workload.size.unlisted_marginals:
            self._project = workload.body.projector(privacy, solver)
        else:
            outer = relaxed(
                Marginals.of(workload.body), "local" if relaxation is None else relaxation
            )
            self._project = outer.nearest if privacy.size_is_public else outer.nearest_at_own_total
            self.choice, self.costly = "" if relaxation else outer.name, outer.costly
        self.use(before_projection(noise, workload.body, privacy, self.n, rng, **options))

    def sample_points(self, data: Floats, rng: Generator, size: int) -> Floats:
        return self._project(self.perturb(self.encode(data), rng, size))


def noise_of(options: Options) -> Declaration:
    return noise_named(options["noise"])


PROJECTION = Declaration(
    "projection",
    "Projection",
    "Noise, then least-squares projection",
    Projection,
    ranked=True,
    wraps=noise_of,
)
SMOOTH_PROJECTION = PROJECTION.variant(
    "smooth_projection",
    "Smooth + projection",
    "smooth, then projection",
    ranked=True,
    audited=True,
    noise="smooth",
)
MATRIX_PROJECTION = PROJECTION.variant(
    "matrix_projection", "HDMM + projection", "matrix, then projection", noise="matrix"
)
GAUSSIAN_PROJECTION = PROJECTION.variant(
    "gaussian_projection",
    "Gaussian + projection",
    "projection with Gaussian noise: (epsilon, delta)",
    audited=True,
    noise="gaussian",
    delta=1e-6,
)
LOCAL_PROJECTION = PROJECTION.variant(
    "local_projection",
    "Local projection",
    "laplace on marginals, then projection onto the local relaxation",
    audited=True,
    noise="laplace",
    relaxation="local",
)
SEMIDEFINITE_PROJECTION = PROJECTION.variant(
    "semidefinite_projection",
    "Semidefinite projection",
    "laplace on 2-way marginals, then projection onto the semidefinite relaxation (Theorem 23)",
    audited=True,
    noise="laplace",
    relaxation="semidefinite",
)
