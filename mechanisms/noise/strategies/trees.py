"""Laplace noise on the counts, alone or in a tree of boxes."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.random import Generator

from mechanisms.bodies.base import Body
from mechanisms.bodies.grid import along
from mechanisms.bodies.polytope import Hull
from mechanisms.noise.base import Noise, NoiseDeclaration, OnCounts
from mechanisms.noise.plain import Laplace
from mechanisms.support.arrays import Floats
from mechanisms.support.checks import flag, whole

_BRANCHINGS = (2, 3, 4, 6, 8, 12, 16, 24, 32)


class Tree(Noise):
    """The error left in the counts after measuring cells, and boxes of each side in `widths`.

    Replacing a row changes two counts on each level, so Laplace noise of twice the number of levels
    is private. The root is the public n, and costs nothing. Least squares is unbiased, so the
    release is the truth plus this data-independent noise.
    """

    def __init__(self, shape: tuple[int, ...], branching: int) -> None:
        self._shape, self.widths = shape, list[int]()
        while (width := branching ** (len(self.widths) + 1)) < max(shape):
            self.widths.append(width)
        self.sensitivity = 2.0 * (len(self.widths) + 1)
        self.choice = f"branching {branching}" if self.widths else ""

    def draw(self, size: int, rng: Generator) -> Floats:
        counts = [math.prod(self._boxes(width)) for width in (1, *self.widths)]
        noise = rng.laplace(scale=self.sensitivity, size=(size, sum(counts)))
        errors, *measured = np.split(noise, np.cumsum(counts), axis=1)
        measured[-1] = np.zeros((size, 1))
        for (width, shares, variances), told in zip(self._updates(), measured, strict=True):
            surprise = (told - self._sums(errors, width)) / variances
            errors = errors + shares * self._spread(surprise, width)
        return errors

    def energy(self, body: Hull) -> float:
        """E|Z|^2 at epsilon = 1, exactly: each measurement takes a rank-one term off."""
        grams = body.grams(total_known=True)
        total = math.prod(float(gram.diagonal.sum()) for gram in grams)
        for width, shares, variances in self._updates():
            within = [partial(gram.gram_within, width=width) for gram in grams]
            squares = self._sums(shares * along(within, self._shape, shares), width)
            total -= float(np.sum(squares / variances))
        return 2 * self.sensitivity**2 * total

    def _updates(self) -> Iterator[tuple[int, Floats, Floats]]:
        """Least squares as a Kalman filter, from the cells up to the root.

        For each level: each cell's covariance with its box, and each box's surprise's variance.
        """
        shares = np.ones(math.prod(self._shape))
        for width in self.widths:
            variances = 1 + self._sums(shares, width)
            yield width, shares, variances
            shares = shares / self._spread(variances, width)
        yield max(self._shape), shares, shares.sum(keepdims=True)

    def _boxes(self, width: int) -> list[int]:
        return [-(-side // width) for side in self._shape]

    def _sums(self, cells: Floats, width: int) -> Floats:
        def summed(values: Floats) -> Floats:
            return np.add.reduceat(values, np.arange(0, values.shape[-1], width), axis=-1)

        return along([summed] * len(self._shape), self._shape, cells)

    def _spread(self, boxes: Floats, width: int) -> Floats:
        owners = [np.arange(side) // width for side in self._shape]
        return along(
            [partial(np.take, indices=o, axis=-1) for o in owners], self._boxes(width), boxes
        )


def histogram(body: Body, rng: Generator, *, public_n: bool = False) -> Noise:
    """Laplace noise on each count. Replacing a row changes two counts by 1, so the scale is 2."""
    count = (source := body.hull()).count
    known = flag("public_n", public_n)
    return OnCounts(Tree((count,), max(count, 2)) if known else Laplace(count, 2.0), source)


def hierarchical(body: Body, rng: Generator, *, branching: int | str = "best") -> Noise:
    """A tree of counts, made consistent (Hay, Rastogi, Miklau and Suciu).

    On a grid, each level splits every axis (Qardaji, Yang and Li). `best` takes the branching with
    the least expected error on this workload.
    """
    source = body.hull()
    shape = source.shape
    if branching != "best":
        return OnCounts(Tree(shape, whole("branching", branching, least=2)), source)
    trees = [Tree(shape, b) for b in _BRANCHINGS if b == 2 or b < max(shape)]
    trees += [Tree(shape, max(shape))] if shape[1:] else []
    best = body.memo.seeded("tree", rng, lambda _: min(trees, key=lambda t: t.energy(source)))
    return OnCounts(best, source)


HISTOGRAM = NoiseDeclaration("histogram", "Laplace noise on the counts", histogram, ranked=True)
KNOWING_N = HISTOGRAM.variant(
    "histogram_public_n", "histogram, fitted to the public n", ranked=True, public_n=True
)
HIERARCHICAL = NoiseDeclaration(
    "hierarchical", "A tree of counts, made consistent", hierarchical, ranked=True
)
