"""One release's budget, spent in steps that may each depend on the outputs of the steps before."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from mechanisms.bodies.base import Counts
from mechanisms.bodies.interactions import Interactions, centred_share
from mechanisms.bodies.marginals import Clique, centre_axes
from mechanisms.data.release import Entry
from mechanisms.noise.plain import independent_noise
from mechanisms.support.arrays import Floats, Ints, merged
from mechanisms.support.privacy import APPROXIMATE, Guarantee, Privacy


@dataclass(frozen=True)
class Measurement:
    """A table of noisy counts, with an axis for each column of the clique."""

    clique: Clique
    counts: Floats
    variance: float | Floats  # of every cell, or of each


@dataclass(frozen=True)
class Request:
    """An interaction to measure, once the values of each column have been merged into groups."""

    clique: Clique
    counts: Floats  # before merging
    groups: Sequence[Ints]  # Each column must keep two groups or more.
    part: float  # of the step's share, in proportion to the others


class Ledger:
    """Each step takes a share of epsilon under a pure budget, and of rho under any other.

    Both add up over steps, even if each share is chosen from earlier outputs, as long as the shares
    can never sum to more than 1 (Feldman and Zrnic, Individual Privacy Accounting via a Renyi
    Filter).

    An (epsilon, delta) budget is converted to rho, unless the ledger is `tight`. Then it cannot
    select, and its Gaussian steps together are as private as one (Smith and Thakurta, Fully
    Adaptive Composition for Gaussian Differential Privacy), which is calibrated exactly.
    """

    def __init__(self, privacy: Privacy, rng: Generator, *, tight: bool = False) -> None:
        self.privacy, self.left, self._rng, self._tight = privacy, 1.0, rng, tight
        self.entries: list[Entry] = []
        if not (privacy.pure or tight):
            self.privacy = Privacy(rho=privacy.largest_rho, neighbours=privacy.neighbours)
        self._law = independent_noise(privacy)
        self._scale = self._law(1, 1.0).scale(self.privacy)
        self._row = Counts().sensitivity(privacy, self._law.norm)
        # How far one row can move a table in l1, and so its distance from any public table.
        self.distance_sensitivity = Counts().sensitivity(privacy, 1)

    @staticmethod
    def guarantee(privacy: Privacy, *, tight: bool = False) -> Guarantee:
        if tight and not privacy.pure:
            return replace(Guarantee.of(privacy), mu=1 / privacy.gaussian_deviation)
        converted = privacy.kind == APPROXIMATE
        return Guarantee.of(replace(privacy, rho=privacy.largest_rho) if converted else privacy)

    def variance(self, share: float | Floats) -> float | Floats:
        """Of each cell of a table that is measured with this share."""
        return self._law(1, self._row * self._spread(share)).variance

    def table(self, clique: Clique, counts: Floats, share: float) -> Measurement:
        """Each row must fall in one cell of `counts`."""
        self._spend(share)
        noisy, variance = self._noisy(counts, self._row * self._spread(share))
        self._note("table", clique, counts.size, variance, share)
        return Measurement(clique, noisy, variance)

    def interactions(self, requests: Sequence[Request], share: float) -> list[Measurement]:
        """Each table's interaction of all its columns, with centred Gaussian noise.

        They are one step, as no two rows are far apart in all of them at once. The variance that
        is returned is that of the noise before it was centred.
        """
        assert not self.privacy.pure
        self._spend(share)
        tables = [merged(each.counts, each.groups) for each in requests]
        # Two groupings of one column count as two columns, which can only overstate a distance.
        shapes: list[dict[Hashable, int]] = [
            {
                (column, groups.tobytes()): size
                for column, groups, size in zip(each.clique, each.groups, table.shape, strict=True)
            }
            for each, table in zip(requests, tables, strict=True)
        ]
        parts = [each.part for each in requests]
        precisions = [p / centred_share(t.shape) for p, t in zip(parts, tables, strict=True)]
        unit = Interactions(shapes, precisions).sensitivity(self.privacy, 2) * self._spread(share)
        found = []
        for each, table, precision in zip(requests, tables, precisions, strict=True):
            noisy, variance = self._noisy(table, unit / math.sqrt(precision))
            found.append(Measurement(each.clique, centre_axes(noisy[None])[0], variance))
            own = share * each.part / sum(parts)
            self._note("interaction", each.clique, table.size, variance, own)
        return found

    def distances(
        self, cliques: Sequence[Clique], distances: Floats, share: float
    ) -> tuple[Floats, float]:
        """Noisy l1 distances of these tables from public ones, and their variance."""
        self._spend(share)
        moved = self.distance_sensitivity * len(distances) ** (1 / self._law.norm)
        noisy, variance = self._noisy(distances, moved * self._spread(share))
        for clique in cliques:
            self._note("distance", clique, 1, variance, share / len(cliques))
        return noisy, variance

    def select(
        self, cliques: Sequence[Clique], scores: Floats, share: float, weight: float = 1.0
    ) -> Clique:
        """The exponential mechanism, on scores that are at most `weight` times such a distance.

        At epsilon, it is epsilon^2 / 8-zCDP (Cesar and Rogers, Bounding, Concentrating, and
        Truncating).
        """
        assert not self._tight
        self._spend(share)
        epsilon = math.sqrt(8 * share * self.privacy.largest_rho)
        if self.privacy.pure:
            epsilon = share * self.privacy.largest_epsilon
        scale = 2 * weight * self.distance_sensitivity / epsilon
        chosen = cliques[int(np.argmax(scores / scale + self._rng.gumbel(size=len(scores))))]
        self.entries.append(Entry("selection", chosen, len(scores), "gumbel", scale, share))
        return chosen

    def _spread(self, share: float | Floats) -> float:
        return self._scale * share ** (-1 / self._law.norm)  # type: ignore[return-value]

    def _noisy(self, values: Floats, scale: float) -> tuple[Floats, float]:
        noise = self._law(values.size, scale)
        return values + noise.draw(1, self._rng).reshape(values.shape), noise.variance

    def _note(self, kind: str, clique: Clique, cells: int, variance: float, share: float) -> None:
        law, scale = self._law.__name__.lower(), math.sqrt(variance / self._law(1, 1.0).variance)
        self.entries.append(Entry(kind, clique, cells, law, scale, share))

    def _spend(self, share: float) -> None:
        if not 0 < share <= self.left + 1e-12:
            raise RuntimeError(f"a step asked for {share:g} of the budget, with {self.left:g} left")
        self.left -= share


def estimated_total(measurements: Sequence[Measurement]) -> float:
    """The tables' sums, pooled by inverse variance; and at least 1."""
    sums = [each.counts.sum() for each in measurements]
    variances = [np.mean(each.variance) * each.counts.size for each in measurements]
    return max(1.0, float(np.average(sums, weights=np.reciprocal(variances))))
