"""The matrix mechanism, with the strategies of McKenna, Miklau, Hay and Machanavajjhala (HDMM).

Each is Laplace noise on strategy queries, then least squares given the public n. That is unbiased,
so the release is the truth plus data-independent noise. No optimiser sees data.
"""

import math

from numpy.random import Generator

from mechanisms.bodies.base import Body
from mechanisms.noise.base import Noise, NoiseDeclaration, OnCounts
from mechanisms.noise.strategies import marginals, p_identity
from mechanisms.support.checks import whole
from mechanisms.support.declaration import Effort, Task

_TRY_BOTH_UP_TO = 512  # elements


def matrix(body: Body, rng: Generator, *, p: int | None = None, restarts: int = 3) -> Noise:
    """Weighted marginals for marginals. Otherwise p-Identity, one for each axis of a grid."""
    extras, tries = None if p is None else whole("p", p), whole("restarts", restarts)
    tables = body.marginals

    def optimised(own: Generator) -> Noise:
        found: list[tuple[float, Noise]] = []
        if tables is None or extras or math.prod(tables.sizes) <= _TRY_BOTH_UP_TO:
            product = p_identity.optimise(source := body.hull(), extras, tries, own)
            found.append((product.energy, OnCounts(product, source)))
        if tables and not extras and tables.rank:
            weighted = marginals.optimise(tables, tries, own)
            found.append((weighted.energy, weighted))
        return min(found, key=lambda entry: entry[0])[1]

    return body.memo.seeded(("matrix", extras, tries), rng, optimised)


def _effort(task: Task) -> Effort:
    if task.columns and not 0 < task.elements <= _TRY_BOTH_UP_TO:
        return Effort(5, 1e-7 * task.k + 1e-4 * len(task.columns) ** 2, shared="matrix")
    if task.sides:
        sides = [side for side in set(task.sides) if side <= p_identity.LONGEST_SIDE]
        return Effort(sum(4e-6 * side**2 for side in sides), shared="matrix")
    elements = task.elements * (task.elements <= p_identity.LONGEST_SIDE)
    return Effort(elements**2 * (4e-6 + 4e-8 * task.rank / 16), shared="matrix")


MATRIX = NoiseDeclaration(
    "matrix", "HDMM's optimised strategies", matrix, ranked=True, effort=_effort
)
