"""The optimised strategies of McKenna, Miklau, Hay and Machanavajjhala (HDMM).

No optimiser sees data.
"""

import math

from numpy.random import Generator

from mechanisms.bodies.base import Body
from mechanisms.noise.base import Noise, NoiseDeclaration
from mechanisms.noise.plain import Laplace
from mechanisms.noise.strategies import marginals, p_identity
from mechanisms.noise.strategies.base import Strategy, least_noisy
from mechanisms.support.checks import whole
from mechanisms.support.declaration import Effort, Task
from mechanisms.support.privacy import Privacy

_TRY_BOTH_UP_TO = 512  # elements


def matrix(
    body: Body, privacy: Privacy, rng: Generator, *, p: int | None = None, restarts: int = 3
) -> Noise:
    """Weighted marginals for marginals. Otherwise p-Identity, one for each axis of a grid."""
    extras, tries = None if p is None else whole("p", p), whole("restarts", restarts)
    tables, known = body.marginals, privacy.size_is_public

    def optimised(own: Generator) -> Noise:
        found: list[Strategy] = []
        if tables is None or extras or math.prod(tables.sizes) <= _TRY_BOTH_UP_TO:
            found.append(p_identity.optimise(body.hull(), extras, tries, own, knows_total=known))
        if tables and not extras and (tables.rank or not known):
            found.append(marginals.optimise(tables, tries, own, knows_total=known))
        return least_noisy(found, privacy) if found else Laplace(body.dimension, 0.0)

    return body.memo.seeded(("matrix", extras, tries, known), rng, optimised)


def _effort(task: Task) -> Effort:
    if task.columns and not 0 < task.elements <= _TRY_BOTH_UP_TO:
        return Effort(5, 1e-7 * task.k + 1e-4 * len(task.columns) ** 2, shared="matrix")
    if task.sides:
        sides = [side for side in set(task.sides) if side <= p_identity.LONGEST_SIDE]
        return Effort(sum(4e-6 * side**2 for side in sides), shared="matrix")
    elements = task.elements * (task.elements <= p_identity.LONGEST_SIDE)
    return Effort(elements**2 * (4e-6 + 4e-8 * task.rank / 16), shared="matrix")


MATRIX = NoiseDeclaration(
    "matrix",
    "HDMM",
    "HDMM's optimised strategies",
    matrix,
    closed_form=True,
    ranked=True,
    effort=_effort,
)
