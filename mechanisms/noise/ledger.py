"""One release's budget, spent in steps that may each depend on the outputs of the steps before."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from mechanisms.bodies.base import Counts
from mechanisms.bodies.marginals import Clique
from mechanisms.noise.plain import independent_noise
from mechanisms.support.arrays import Floats
from mechanisms.support.privacy import APPROXIMATE, Guarantee, Privacy


@dataclass(frozen=True)
class Measurement:
    """A table of noisy counts, with an axis for each column of the clique."""

    clique: Clique
    counts: Floats
    variance: float | Floats  # of every cell, or of each


class Ledger:
    """Each step takes a share of epsilon under a pure budget, and of rho under any other.

    Both add up over steps, even if each share is chosen from earlier outputs, as long as the shares
    can never sum to more than 1 (Feldman and Zrnic, Individual Privacy Accounting via a Renyi
    Filter).
    """

    def __init__(self, privacy: Privacy, rng: Generator) -> None:
        self.privacy, self.left, self._rng = privacy, 1.0, rng
        if not privacy.pure:
            self.privacy = Privacy(rho=privacy.largest_rho, neighbours=privacy.neighbours)
        self._law = independent_noise(privacy)
        self._scale = self._law(1, 1.0).scale(self.privacy)
        self._row = Counts().sensitivity(privacy, self._law.norm)
        # How far one row can move a table in l1, and so its distance from any public table.
        self.distance_sensitivity = Counts().sensitivity(privacy, 1)

    @staticmethod
    def guarantee(privacy: Privacy) -> Guarantee:
        converted = privacy.kind == APPROXIMATE
        return Guarantee.of(replace(privacy, rho=privacy.largest_rho) if converted else privacy)

    def variance(self, share: float | Floats) -> float | Floats:
        """Of each cell of a table that is measured with this share."""
        return self._law(1, self._row * self._spread(share)).variance

    def table(self, clique: Clique, counts: Floats, share: float) -> Measurement:
        """Each row must fall in one cell of `counts`."""
        return Measurement(clique, *self._noisy(counts, self._row, share))

    def distances(self, distances: Floats, share: float) -> tuple[Floats, float]:
        """Noisy l1 distances of tables from public ones, and their variance."""
        moved = self.distance_sensitivity * len(distances) ** (1 / self._law.norm)
        return self._noisy(distances, moved, share)

    def select(self, scores: Floats, share: float, weight: float = 1.0) -> int:
        """The exponential mechanism, on scores that are at most `weight` times such a distance.

        At epsilon, it is epsilon^2 / 8-zCDP (Cesar and Rogers, Bounding, Concentrating, and
        Truncating).
        """
        self._spend(share)
        epsilon = math.sqrt(8 * share * self.privacy.largest_rho)
        if self.privacy.pure:
            epsilon = share * self.privacy.largest_epsilon
        logits = epsilon * scores / (2 * weight * self.distance_sensitivity)
        return int(np.argmax(logits + self._rng.gumbel(size=len(scores))))

    def _spread(self, share: float | Floats) -> float:
        return self._scale * share ** (-1 / self._law.norm)  # type: ignore[return-value]

    def _noisy(self, values: Floats, sensitivity: float, share: float) -> tuple[Floats, float]:
        self._spend(share)
        noise = self._law(values.size, sensitivity * self._spread(share))
        return values + noise.draw(1, self._rng).reshape(values.shape), noise.variance

    def _spend(self, share: float) -> None:
        if not 0 < share <= self.left + 1e-12:
            raise RuntimeError(f"a step asked for {share:g} of the budget, with {self.left:g} left")
        self.left -= share


def estimated_total(measurements: Sequence[Measurement]) -> float:
    """The tables' sums, pooled by inverse variance; and at least 1."""
    sums = [each.counts.sum() for each in measurements]
    variances = [np.mean(each.variance) * each.counts.size for each in measurements]
    return max(1.0, float(np.average(sums, weights=np.reciprocal(variances))))
