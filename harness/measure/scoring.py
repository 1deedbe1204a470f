"""Turns releases into errors, without listing the answers where the mechanism allows."""

from typing import Any

import numpy as np
from numpy.random import Generator

from harness.measure import guard
from mechanisms.release.base import is_in_body
from mechanisms.support.arrays import Floats
from mechanisms.workloads.base import BaseWorkload

BATCH_ENTRIES = 2**23  # Releases are scored in batches, so memory does not grow with the trials.


class Scorer:
    def __init__(self, mechanism: Any, workload: BaseWorkload) -> None:
        self._mechanism, self._workload = mechanism, workload
        self._in_body = workload.scored_in_body and is_in_body(mechanism, workload)
        listed = 0 if self._in_body else workload.k
        self.batch = max(1, BATCH_ENTRIES // max(listed, workload.body.dimension))
        # Datasets share their noise, so on a large workload one of them can stand for all.
        self.once = workload.shares_errors and getattr(mechanism, "error_ignores_data", 0) is True

    def release(self, data: Floats, rng: Generator, size: int) -> Floats:
        if self._in_body:
            points: Floats = self._mechanism.sample_points(data, rng, size)
            return points
        return guard.release(self._mechanism, self._workload, data, rng, size)

    def errors(self, released: Floats, data: Floats, truth: Floats | None) -> tuple[Floats, Floats]:
        """Each release's root mean square error, and its largest."""
        if self._in_body:
            differences = released - self._workload.encode(data)
            largest = self._workload.largest(differences)
        else:
            differences = released - (self._workload.answers(data) if truth is None else truth)
            largest = np.maximum(differences.max(axis=1), -differences.min(axis=1))
        rms = np.sqrt(np.einsum("ij,ij->i", differences, differences) / self._workload.k)
        if not np.isfinite(rms).all():
            raise guard.BadRelease("the error overflowed")
        return rms, largest
