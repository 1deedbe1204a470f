"""Turns releases into errors, without listing the answers where the mechanism allows."""

from typing import Any

import numpy as np
from numpy.random import Generator

from harness.measure import guard
from mechanisms.release.base import is_in_body
from mechanisms.support.arrays import Floats
from mechanisms.workloads.base import BaseWorkload

ERRORS = "error", "error_linf", "error_l1"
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

    def errors(self, released: Floats, data: Floats, truth: Floats | None) -> Floats:
        """A row for each of `ERRORS`, and a column for each release."""
        workload = self._workload
        if self._in_body:
            differences = released - workload.encode(data)
            largest, total = workload.largest_and_total(differences)
        else:
            differences = released - (workload.answers(data) if truth is None else truth)
            np.abs(differences, out=differences)
            largest, total = differences.max(axis=1), differences.sum(axis=1)
        rms = np.sqrt(np.einsum("ij,ij->i", differences, differences) / workload.k)
        if not np.isfinite(rms).all():
            raise guard.BadRelease("the error overflowed")
        return np.array([rms, largest, total / workload.table_count])
