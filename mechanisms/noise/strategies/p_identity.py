"""The identity and p more queries, with columns scaled to unit l1 norm; and products of these."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy import linalg, optimize

from mechanisms.bodies.gram import Gram
from mechanisms.bodies.grid import along, outer
from mechanisms.bodies.polytope import Hull
from mechanisms.noise.base import Noise
from mechanisms.support.arrays import Floats
from mechanisms.support.errors import NotApplicable

LONGEST_SIDE = 4096


class PIdentity:
    """A = [I; theta] / norms."""

    def __init__(self, theta: Floats) -> None:
        self.theta, self.norms = theta, 1 + theta.sum(axis=0)
        inner = np.eye(len(theta)) + theta @ theta.T
        self._reduced = linalg.inv(inner, check_finite=False) @ theta

    def _solve(self, rows: Floats) -> Floats:
        """Times the inverse of I + theta^T theta, by the Woodbury identity."""
        return rows - (rows @ self.theta.T) @ self._reduced

    def estimate(self, measured: Floats) -> Floats:
        count = len(self.norms)
        return self.norms * self._solve(measured[..., :count] + measured[..., count:] @ self.theta)

    @cached_property
    def shares(self) -> Floats:
        """Each count's covariance with their sum."""
        return self.norms * self._solve(self.norms)

    def loss(self, gram: Gram, knows_n: bool) -> tuple[float, Floats]:
        """The squared error under unit noise, and its gradient in theta."""
        # Knowing n lets each query shed a constant. The best one leaves the gradient's form intact.
        shares = self.shares / self.shares.sum() * knows_n
        pulled = gram.gram(shares)
        diagonal = gram.diagonal - 2 * pulled + shares @ pulled
        rows = self._reduced * self.norms
        products = gram.gram(rows - np.outer(rows.sum(axis=1), shares))
        products = (products - (products @ shares)[:, None]) * self.norms
        by_column = diagonal * self.norms**2 - np.einsum("ij,ij->j", products, self.theta)
        return float(by_column.sum()), 2 * (by_column / self.norms - self._solve(products))


class Kronecker(Noise):
    """Every column of the product has unit l1 norm, so replacing a row moves it by at most 2."""

    def __init__(self, parts: Sequence[PIdentity], grams: Sequence[Gram]) -> None:
        self.parts, self._shares = parts, outer([part.shares for part in parts])
        pairs = list(zip(parts, grams, strict=True))
        total = math.prod(part.loss(gram, False)[0] for part, gram in pairs)
        known = math.prod(part.shares @ gram.gram(part.shares) for part, gram in pairs)
        self.energy = 8 * (total - known / self._shares.sum())

    def draw(self, size: int, rng: Generator) -> Floats:
        shape = [sum(part.theta.shape) for part in self.parts]
        noise = rng.laplace(scale=2, size=(size, math.prod(shape)))
        errors = along([part.estimate for part in self.parts], shape, noise)
        return errors - np.outer(errors.sum(axis=1), self._shares / self._shares.sum())


def optimise(body: Hull, extras: int | None, tries: int, rng: Generator) -> Kronecker:
    if (side := max(body.shape)) > LONGEST_SIDE:
        raise NotApplicable(
            f"optimising a strategy over {side:,} elements would take hours"
            f" (the limit is {LONGEST_SIDE:,}); coarsen the universe, or use hierarchical"
        )
    grams, found = body.grams(total_known=True), dict[int, PIdentity]()
    for gram in grams:
        if gram.count not in found:
            starts = _starts(gram.count, extras, tries, rng, gram.ordered)
            found[gram.count] = _best(gram, len(grams) == 1, starts)
    return Kronecker([found[gram.count] for gram in grams], grams)


def _starts(
    count: int, extras: int | None, tries: int, rng: Generator, ordered: bool = False
) -> list[Floats]:
    """Random ones. On an ordered axis the first is two levels of a tree, near an optimum.

    On a long axis random ones are slow and little better, so it stands alone.
    """
    extras = extras or max(1, count // 16)
    starts = [rng.random((extras, count)) for _ in range(1 if ordered and count > 256 else tries)]
    if ordered:
        nodes = extras - math.isqrt(extras), math.isqrt(extras)
        levels = [np.arange(count) * each // count == np.arange(each)[:, None] for each in nodes]
        starts[0] = np.vstack(levels) + starts[0] / extras
    return starts


def _best(gram: Gram, knows_n: bool, starts: list[Floats]) -> PIdentity:
    shape = starts[0].shape

    def log_loss(flat: Floats) -> tuple[float, Floats]:
        loss, gradient = PIdentity(flat.reshape(shape)).loss(gram, knows_n)
        loss = max(loss, 1e-300)
        return math.log(loss), gradient.ravel() / loss

    settings = {"maxiter": 400, "ftol": 1e-6, "gtol": 0.0, "maxcor": 5}
    found = [np.zeros(shape).ravel()] + [
        optimize.minimize(
            log_loss,
            start.ravel(),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(0, 1e4),
            options=settings,
        ).x
        for start in starts
    ]
    return PIdentity(min(found, key=lambda flat: log_loss(flat)[0]).reshape(shape))
