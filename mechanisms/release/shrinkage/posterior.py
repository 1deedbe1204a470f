"""Each table's posterior, under priors that are fitted to the measurements (empirical Bayes)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from mechanisms.bodies.marginals import Clique
from mechanisms.release.shrinkage.raking import raked
from mechanisms.release.shrinkage.tuning import Tuning
from mechanisms.support.arrays import Floats, Ints, merged

_SCALES = np.geomspace(1e-3, 10, 14)  # of a prior variance, over what the residuals would give
_DIRECTIONS = 8  # of each column, along which the others predict its pairs
_PASSES = 3


@dataclass(frozen=True)
class Coarse:
    """A noisy table whose values were merged into groups."""

    groups: list[Ints]
    counts: Floats
    variance: float


def shrunk_by_cell(prior: Floats, seen: Coarse, tuning: Tuning) -> Floats:
    """Each cell departs from its prior m with a variance tau m, for one tau, or is an outlier."""
    expected = merged(prior, seen.groups)
    residuals = seen.counts - expected
    squares = residuals**2
    spreads = np.multiply.outer(_SCALES * squares.sum() / expected.sum(), expected) + seen.variance
    evidence = -(np.log(spreads) + squares / spreads).reshape(len(_SCALES), -1).sum(axis=1) / 2
    spread = np.tensordot(special.softmax(evidence), spreads, 1)
    spread = np.maximum(spread, squares / 8 * (squares > 16 * seen.variance))
    counts = expected + residuals * (1 - seen.variance / spread)
    floor = tuning.floor * np.minimum(expected, np.sqrt(seen.variance))
    fine: Floats = prior * (np.maximum(counts, floor) / expected)[np.ix_(*seen.groups)]
    return fine


class Pairs:
    """All the 2-way tables, with the given shares as their margins.

    A table's departure from independence, over the root of that, is a matrix of correlations. Its
    prior is normal, with a covariance for each of its two columns, and with the mean that the other
    columns predict. Both are learned from the other tables, so the fit is repeated.
    """

    def __init__(self, shares: Mapping[int, Floats], total: float, tuning: Tuning) -> None:
        self._shares, self._total, self._tuning = shares, total, tuning
        self._roots = {column: np.sqrt(own) for column, own in shares.items()}
        self._shapes = {column: self._shape(own) for column, own in shares.items()}

    def fitted(
        self, pairs: Sequence[Clique], seen: Mapping[Clique, Coarse]
    ) -> dict[Clique, Floats]:
        found: dict[Clique, Floats] = {(a, b): 0 * self._independent(a, b) for a, b in pairs}
        tables: dict[Clique, Floats] = {}
        for _ in range(_PASSES):
            moments = {column: 0 * shape for column, shape in self._shapes.items()}
            for (a, b), correlations in found.items():
                moments[a] += correlations @ correlations.T
                moments[b] += correlations.T @ correlations
            for (a, b), mean in self._predicted(found, moments).items():
                own = found[a, b]
                table = self._from_correlations(a, b, mean, np.inf)
                if coarse := seen.get((a, b)):
                    others = moments[a] - own @ own.T, moments[b] - own.T @ own
                    mean = self._updated(a, b, self._correlations(a, b, table), others, coarse)
                    table = self._from_correlations(a, b, mean, np.sqrt(coarse.variance))
                    table = self._raked(a, b, shrunk_by_cell(table, coarse, self._tuning))
                tables[a, b] = table
            found = {(a, b): self._correlations(a, b, table) for (a, b), table in tables.items()}
        return tables

    def _independent(self, a: int, b: int) -> Floats:
        return self._total * np.outer(self._shares[a], self._shares[b])

    def _raked(self, a: int, b: int, table: Floats) -> Floats:
        return raked(table, self._total * self._shares[a], self._total * self._shares[b])

    def _correlations(self, a: int, b: int, table: Floats) -> Floats:
        roots = np.outer(self._roots[a], self._roots[b])
        return table / (self._total * roots) - roots

    def _from_correlations(self, a: int, b: int, correlations: Floats, noise: float) -> Floats:
        independent = self._independent(a, b)
        table = independent + np.sqrt(self._total * independent) * correlations
        floor = self._tuning.floor * np.minimum(independent, noise)
        return self._raked(a, b, np.maximum(table, floor))

    def _shape(self, shares: Floats) -> Floats:
        """A column's covariance before anything is learned: partly rough, and partly smooth."""
        tuning, roots, quantiles = self._tuning, np.sqrt(shares), np.cumsum(shares) - shares / 2
        near = np.exp(-np.abs(np.subtract.outer(quantiles, quantiles)) / tuning.length)
        centring = np.eye(len(shares)) - np.outer(roots, roots)
        rough, smooth = (
            _of_unit_trace(centring @ each @ centring)
            for each in (np.diag(shares ** (2 * tuning.spread - 1)), near * np.outer(roots, roots))
        )
        return (rough + tuning.smooth * smooth) / (1 + tuning.smooth)

    def _updated(
        self, a: int, b: int, mean: Floats, others: tuple[Floats, Floats], seen: Coarse
    ) -> Floats:
        """The covariance is a Kronecker product, so each side's eigenvectors diagonalise it."""
        sums, lifts, frames, spectra = [], [], [], []
        for column, learned, groups in zip((a, b), others, seen.groups, strict=True):
            covariance = self._shapes[column] + self._tuning.learned * _of_unit_trace(learned)
            summing = (np.arange(groups.max() + 1)[:, None] == groups) * self._roots[column]
            spectrum, frame = np.linalg.eigh(summing @ covariance @ summing.T)
            sums.append(summing)
            lifts.append(covariance @ summing.T @ frame)
            frames.append(frame)
            spectra.append(spectrum.clip(0))
        expected = sums[0] @ (mean + np.outer(self._roots[a], self._roots[b])) @ sums[1].T
        residuals = frames[0].T @ (seen.counts / self._total - expected) @ frames[1]
        signals, noise = np.outer(*spectra), seen.variance / self._total**2
        scales = _SCALES * np.sum(residuals**2) / (signals.sum() + 1e-300)
        spreads = np.multiply.outer(scales, signals) + noise
        evidence = -(np.log(spreads) + residuals**2 / spreads).sum(axis=(1, 2)) / 2
        gains = np.tensordot(special.softmax(evidence) * scales, 1 / spreads, 1)
        gains *= signals > 1e-12 * signals.max()
        updated: Floats = mean + lifts[0] @ (gains * residuals) @ lifts[1].T
        return updated

    def _predicted(
        self, found: Mapping[Clique, Floats], moments: Mapping[int, Floats]
    ) -> dict[Clique, Floats]:
        """Each pair's correlations, were it independent given the others, and were all normal."""
        frames = {c: np.linalg.eigh(moments[c])[1][:, -_DIRECTIONS:] for c in moments}
        ends = np.cumsum([frame.shape[1] for frame in frames.values()])
        places = dict(zip(frames, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        matrix = np.eye(ends[-1]) / 2
        for (a, b), correlations in found.items():
            matrix[np.ix_(places[a], places[b])] = frames[a].T @ correlations @ frames[b]
        spectrum, frame = np.linalg.eigh(matrix + matrix.T)
        spectrum = spectrum.clip(0) + self._tuning.ridge
        matrix, inverse = frame * spectrum @ frame.T, frame / spectrum @ frame.T
        predicted: dict[Clique, Floats] = {}
        for a, b in found:
            both = np.ix_(*[np.append(places[a], places[b])] * 2)
            explained, split = matrix[both] - np.linalg.inv(inverse[both]), len(places[a])
            predicted[a, b] = frames[a] @ explained[:split, split:] @ frames[b].T
        return predicted


def _of_unit_trace(matrix: Floats) -> Floats:
    scaled: Floats = matrix / (np.trace(matrix) + 1e-12)
    return scaled
