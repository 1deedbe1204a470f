"""What is known of one column: its denoised counts, and coarser groupings of its values."""

from collections.abc import Sequence

import numpy as np

from mechanisms.support.arrays import Floats, Ints
from mechanisms.support.compiled import kernel

_LEVELS = (np.arange(33) / 7) ** 2  # in standard deviations, up to 21
# The chance that a count is unrelated to the one before it, and its drift in levels otherwise.
_CHAINS = ((1.0, 1.0), (0.3, 1.5), (0.1, 1.2), (0.05, 0.6), (0.02, 0.35))
_APART = np.subtract.outer(np.arange(len(_LEVELS)), np.arange(len(_LEVELS)))
_DRIFTS = np.array([np.exp(-((_APART / width) ** 2) / 2) for _, width in _CHAINS])
_DRIFTS /= _DRIFTS.sum(axis=2, keepdims=True)
_JUMPS = np.array([jump for jump, _ in _CHAINS])


def denoised(
    noisy: Floats, deviation: float, *, laplace: bool, total: float | None = None
) -> tuple[Floats, Floats]:
    """The posterior mean and variance of non-negative values, under a prior fitted to them.

    A column's counts have a `total`, and may be in order. Their prior is then a mixture of Markov
    chains, so the likelihood decides how far neighbours are alike. Large values stay as they are.
    """
    clipped = np.clip(noisy / deviation, -6, _LEVELS[-1] - 3)
    misses = np.abs(np.subtract.outer(clipped, _LEVELS))
    likelihoods = np.exp(-np.sqrt(2) * misses if laplace else -(misses**2) / 2)
    wanted = np.nan if total is None else (total - noisy.sum()) / deviation + clipped.sum()
    posterior = _posterior(likelihoods, wanted, _JUMPS[: 1 if total is None else None])
    mean, square = posterior @ _LEVELS, posterior @ _LEVELS**2
    large = clipped > 8
    means = np.where(large, noisy, deviation * mean)
    return means, deviation**2 * np.where(large, 1, square - mean**2 + 0.02)


@kernel
def _posterior(likelihoods: Floats, total: float, jumps: Floats) -> Floats:
    count, levels = likelihoods.shape
    base = np.full(levels, 1 / levels)
    for _ in range(20):  # The levels' own law, by EM with one value's worth of a flat prior.
        joint = (likelihoods * base).T
        joint /= joint.sum(axis=0)
        base = (joint.sum(axis=1) + 1 / levels) / (count + 1)
        if not np.isnan(total):  # A Newton step on the tilt that gives the means this sum.
            means = _LEVELS @ joint
            tilt = (total - means.sum()) / (np.sum(_LEVELS**2 @ joint - means**2) + 1)
            base *= np.exp(min(max(tilt, -1.0), 0.1) * _LEVELS)
            base = base / base.sum() + 1e-12
    posteriors, evidence = np.empty((len(jumps), count, levels)), np.zeros(len(jumps))
    for chain, jump in enumerate(jumps):
        moves, own = (1 - jump) * _DRIFTS[chain] + jump * base, posteriors[chain]
        for value in range(count):
            own[value] = likelihoods[value] * (own[value - 1] @ moves if value else base)
            evidence[chain] += np.log(own[value].sum())
            own[value] /= own[value].sum()
        later = np.ones(levels)
        for value in range(count - 2, -1, -1):
            later = moves @ (likelihoods[value + 1] * later / later.max())
            own[value] *= later / (own[value] @ later)
    weights = np.exp(evidence - evidence.max())
    mixed: Floats = (weights / weights.sum()) @ posteriors.reshape(len(jumps), -1)
    return mixed.reshape(count, levels)


def estimated(
    own: tuple[Floats, float],
    sums: Sequence[tuple[Ints, Floats, float]],
    total: float,
    laplace: bool,
) -> tuple[Floats, Floats]:
    """A column's shares, and its counts' variances.

    `own` is its noisy counts with their variance. Each of `sums` is a grouping of its values, with
    the groups' noisy counts and their variance.
    """
    size = len(own[0])
    whole = [own, *((counts[groups], v) for groups, counts, v in sums if len(counts) == size)]
    precisions = np.array([1 / variance for _, variance in whole])
    pooled = np.average([counts for counts, _ in whole], axis=0, weights=precisions)
    means, variances = denoised(pooled, precisions.sum() ** -0.5, laplace=laplace, total=total)
    coarse = [each for each in sums if len(each[1]) < size]
    coarse.append((np.zeros(size, np.int64), np.array([total]), 1e-4 * variances.min()))
    information, pull = np.diag(1 / variances), np.zeros(size)
    for groups, counts, variance in coarse:
        information += (groups[:, None] == groups) / variance
        pull += (counts - np.bincount(groups, means))[groups] / variance
    counts = np.maximum(means + np.linalg.solve(information, pull), 0.1 * means + 1e-9)
    return counts / counts.sum(), variances


def grouped(shares: Floats, least: float) -> Ints:
    """Each value's group. A value with the `least` share stands alone, and runs of the others
    come to about that share."""
    light = shares < least
    mass = np.cumsum(shares * light)
    runs = max(1, round(mass[-1] / least)) if light.any() else 1
    quantiles = np.minimum((mass - shares / 2) / (mass[-1] or 1) * runs, runs - 1).astype(np.int64)
    labels = np.where(light, quantiles, runs + np.arange(len(shares)))
    return np.unique(labels, return_inverse=True)[1]
