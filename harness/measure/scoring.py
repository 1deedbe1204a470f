"""Turns releases into errors, without listing the answers where the mechanism allows."""

from typing import Any

import numpy as np
from numpy.random import Generator

from harness.measure import guard, keeping
from mechanisms.data.release import Release, record_codes
from mechanisms.release.base import gives_records, is_in_body, release_of_answers
from mechanisms.release.synthesizer import release_of_records
from mechanisms.support.arrays import Floats
from mechanisms.workloads.base import BaseWorkload

ERRORS = "error", "error_linf", "error_l1"
MODEL, RECORDS = ANSWER_SOURCES = "model", "records"
BATCH_ENTRIES = 2**23  # Releases are scored in batches, so memory does not grow with the trials.


class Scorer:
    """Releases are drawn many at a time, as arrays; or `singly`, where their records are wanted."""

    def __init__(
        self, mechanism: Any, workload: BaseWorkload, answer_from: str = MODEL, keep: int = 0
    ) -> None:
        self._mechanism, self._workload = mechanism, workload
        self.answer_from = answer_from if gives_records(mechanism) else MODEL
        self.singly = gives_records(mechanism) and (keep > 0 or answer_from == RECORDS)
        self._in_body = workload.scored_in_body and is_in_body(mechanism, workload)
        listed = 0 if self._in_body else workload.k
        self.batch = max(1, BATCH_ENTRIES // max(listed, workload.body.dimension))
        # Datasets share their noise, so on a large workload one of them can stand for all.
        self.once = workload.shares_errors and getattr(mechanism, "error_ignores_data", 0) is True

    def release(
        self, data: Floats, rng: Generator, size: int, for_records: Generator
    ) -> Floats | Release:
        """All the work that counts as the mechanism's."""
        if self.singly:
            release: Release = self._mechanism.full_release(data, rng)
            if self.answer_from == RECORDS:
                return release_of_records(self._workload, record_codes(release, None, for_records))
            _ = release.answers  # They are listed on first use.
            return release
        if self._in_body:
            points: Floats = self._mechanism.sample_points(data, rng, size)
            return points
        return guard.release(self._mechanism, self._workload, data, rng, size)

    def as_csv(self, released: Floats | Release, place: int, rng: Generator) -> keeping.Kept:
        """One of the releases that `release` returned."""
        workload = self._workload
        if not isinstance(released, Release):
            keeping.check_size(workload)
            answers = workload.decode(released[place]) if self._in_body else released[place]
            released = release_of_answers(workload, answers)
        return keeping.as_csv(released, workload, rng)

    def errors(self, released: Floats | Release, data: Floats, truth: Floats | None) -> Floats:
        """A row for each of `ERRORS`, and a column for each release."""
        workload = self._workload
        if isinstance(released, Release):
            released = released.answers[None]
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
