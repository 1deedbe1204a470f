"""MWEM, multiplicative weights with the exponential mechanism.

Hardt, Ligett and McSherry, A Simple and Practical Algorithm for Differentially Private Data
Release.
"""

import numpy as np
from numpy.random import Generator

from mechanisms.bodies.polytope import Polytope
from mechanisms.release.base import Mechanism
from mechanisms.support.arrays import Floats, Ints
from mechanisms.support.checks import whole
from mechanisms.support.compiled import kernel
from mechanisms.support.declaration import Declaration, Effort
from mechanisms.support.privacy import Privacy
from mechanisms.workloads.base import BaseWorkload

_TOTAL_SHARE = 0.1
ROUNDS = {"factor": 0.65, "power": 0.367}  # `jlbench bench suite=fits` fits them again.


class MWEM(Mechanism):
    """Each round picks a badly answered query, measures it, and refits a distribution.

    A round spends epsilon / (2 rounds) on each of two steps. The pick is the exponential mechanism
    on absolute errors, at the sensitivity of the widest query. The measurement is Laplace noise for
    the picked query's own. Each query is centred on the middle of its range first, which halves its
    sensitivity under add/remove. There, a tenth of epsilon goes first to the number of rows.
    Fitting is post-processing.

    As in the authors' experiments, each round replays all measurements `passes` times, and the
    last distribution answers. The default `rounds` is a power of n epsilon, fitted to synthetic
    data.
    """

    random_build = False

    def __init__(
        self,
        workload: BaseWorkload,
        *,
        n: int,
        privacy: Privacy,
        rng: Generator,
        rounds: int | None = None,
        passes: int = 100,
    ) -> None:
        super().__init__(workload, n=n, privacy=privacy, rng=rng)
        self._matrix = workload.written_out().matrix
        self._total_epsilon = 0.0 if privacy.size_is_public else _TOTAL_SHARE * self.epsilon
        sensitivity = Polytope(np.array([[-0.5, 0.5]])).sensitivity(privacy, 1)  # of a unit range
        self._budget = (self.epsilon - self._total_epsilon) / sensitivity
        fitted = ROUNDS["factor"] * (self.n * self._budget) ** ROUNDS["power"]
        natural = min(max(1, round(fitted)), 100, 2 * workload.k)
        self._rounds = natural if rounds is None else whole("rounds", rounds)
        self._passes = whole("passes", passes)
        self._lows, self._ranges = self._matrix.min(axis=1), np.ptp(self._matrix, axis=1)
        self.choice = f"{self._rounds} rounds"

    def sample_many(self, data: Floats, rng: Generator, size: int) -> Floats:
        matrix, rows = self._matrix, data.sum()
        totals = np.full((size, 1), rows)
        if self._total_epsilon:
            totals += rng.laplace(0, 1 / self._total_epsilon, (size, 1))
        divisors = np.maximum(totals, 1)
        ranges = np.where(self._ranges > 0, self._ranges, self._ranges.max() or 1.0)
        middles = self._lows + ranges / 2
        truths = (matrix @ data - middles * rows) / divisors
        noise_scales = 2 * self._rounds / (divisors * self._budget)
        weights = np.full((size, matrix.shape[1]), 1 / matrix.shape[1])
        picks = np.zeros((size, self._rounds), dtype=np.int64)
        measured = np.zeros(picks.shape)
        for index in range(self._rounds):
            errors = np.abs(weights @ matrix.T - middles - truths)
            scores = errors / (2 * noise_scales * ranges.max())
            pick = picks[:, index] = np.argmax(scores + rng.gumbel(size=scores.shape), axis=1)
            unit_truths = 0.5 + truths[np.arange(size), pick] / ranges[pick]
            measured[:, index] = np.clip(unit_truths + rng.laplace(0, noise_scales[:, 0]), 0, 1)
            _refit(weights, matrix, self._lows, ranges, picks, measured, index + 1, self._passes)
        answers: Floats = weights @ matrix.T * (np.maximum(totals, 0) / self.n)
        return answers


@kernel
def _refit(
    weights: Floats,
    matrix: Floats,
    lows: Floats,
    ranges: Floats,
    picks: Ints,
    measured: Floats,
    rounds: int,
    passes: int,
) -> None:
    """Multiplicative weights, with each query scaled to [0, 1]. Each row of weights sums to 1."""
    count = weights.shape[1]
    queries = np.empty((rounds, count))
    for trial in range(len(weights)):
        weight = weights[trial]
        for index in range(rounds):
            pick = picks[trial, index]
            for j in range(count):
                queries[index, j] = (matrix[pick, j] - lows[pick]) / ranges[pick]
        for _ in range(passes):
            for index in range(rounds):
                query, answer, total = queries[index], 0.0, 0.0
                for j in range(count):
                    answer += weight[j] * query[j]
                    total += weight[j]
                # The chord of exp(q * gap / 2), which it equals for a query of two values.
                gain = np.expm1((measured[trial, index] - answer / total) / 2)
                keep = 1 / (total + gain * answer)
                for j in range(count):
                    weight[j] *= keep + keep * gain * query[j]


DECLARATION = Declaration(
    "mwem",
    "MWEM",
    "Multiplicative weights with the exponential mechanism",
    MWEM,
    ranked=True,
    effort=lambda task: Effort(
        release=task.elements * (2e-5 + 2e-9 * task.k) * (task.k * task.elements <= 2**27)
    ),
)
