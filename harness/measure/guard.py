"""Calls a mechanism without trusting it."""

import inspect
from typing import Any

import numpy as np
from numpy.random import Generator

from mechanisms.support.arrays import Floats
from mechanisms.support.privacy import Guarantee
from mechanisms.workloads.base import BaseWorkload


class BadRelease(Exception):
    """A mechanism broke its side of the interface."""


def release(
    mechanism: Any, workload: BaseWorkload, data: Floats, rng: Generator, size: int
) -> Floats:
    """`size` finite releases. The mechanism gets a copy of the data, and must not change it."""
    lent = data.copy()
    if "size" in inspect.signature(mechanism.release).parameters:
        released = mechanism.release(lent, rng, size=size)
    else:
        released = [mechanism.release(lent, rng) for _ in range(size)]
    if not np.array_equal(lent, data):
        raise BadRelease("the mechanism changed its input in place; copy the data first")
    answers = np.asarray(released)
    if answers.shape != (size, workload.k):
        wanted = (size, workload.k)
        raise BadRelease(f"{size} releases came back with shape {answers.shape}, not {wanted}")
    if answers.dtype.kind not in "fiub" or not np.isfinite(answers).all():
        raise BadRelease("the mechanism returned NaN, an infinite value, or no real number")
    return answers.astype(np.float64, copy=False)


def guarantee_of(mechanism: Any, epsilon: float) -> Guarantee:
    """What the mechanism claims. One that says nothing is taken to claim pure epsilon-DP."""
    claim = getattr(mechanism, "guarantee", None)
    guarantee = Guarantee(
        epsilon=float(getattr(claim, "epsilon", epsilon)),
        delta=float(getattr(claim, "delta", 0.0)),
        sampler=str(getattr(claim, "sampler", "exact")),
    )
    if not guarantee.largest_epsilon <= epsilon * (1 + 1e-9):
        raise BadRelease(f"it claims epsilon={guarantee.epsilon:g}, but was given {epsilon:g}")
    if not 0 <= guarantee.delta < 1:
        raise BadRelease(f"it claims delta={guarantee.delta:g}, which must lie in [0, 1)")
    return guarantee


def builds_at_random(mechanism: Any, used: Generator, unused: Generator) -> bool:
    """What the mechanism says; if it is silent, whether building it moved its generator."""
    declared = getattr(mechanism, "random_build", None)
    moved = used.bit_generator.state != unused.bit_generator.state
    moved |= getattr(used.bit_generator.seed_seq, "n_children_spawned", 0) > 0
    return bool(moved if declared is None else declared)
