"""Turns releases into errors, without listing the answers where the mechanism allows."""

from typing import Any

import numpy as np
from numpy.random import Generator

from harness.entrants import guard
from harness.metrics.errors import errors_of
from mechanisms.data.release import Release, record_codes
from mechanisms.release.base import gives_records, is_in_body, release_of_answers
from mechanisms.release.synthesizer import release_of_records
from mechanisms.support.arrays import Floats
from mechanisms.workloads.base import BaseWorkload

MODEL, RECORDS = ANSWER_SOURCES = "model", "records"
BATCH_ENTRIES = 2**23  # Releases are scored in batches, so memory does not grow with the trials.


class Scorer:
    """Releases are drawn many at a time, as arrays; or `singly`, where their records are wanted."""

    def __init__(
        self, mechanism: Any, workload: BaseWorkload, answer_from: str = MODEL, whole: bool = False
    ) -> None:
        """With `whole`, more is wanted of each release than its answers."""
        self._mechanism, self.workload = mechanism, workload
        self.whole = whole
        self.answer_from = answer_from if gives_records(mechanism) else MODEL
        self.singly = gives_records(mechanism) and (whole or answer_from == RECORDS)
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
                return release_of_records(
                    self.workload, record_codes(release, None, for_records, bounded=True)
                )
            _ = release.answers  # They are listed on first use.
            return release
        if self._in_body:
            points: Floats = self._mechanism.sample_points(data, rng, size)
            return points
        return guard.release(self._mechanism, self.workload, data, rng, size)

    def as_value(self, released: Floats | Release, place: int) -> Release:
        """One of the releases that `release` returned."""
        if isinstance(released, Release):
            return released
        answers = self.workload.decode(released[place]) if self._in_body else released[place]
        return release_of_answers(self.workload, answers)

    def errors(self, released: Floats | Release, data: Floats, truth: Floats | None) -> Floats:
        """A row for each of `ERRORS`, and a column for each release."""
        workload = self.workload
        if isinstance(released, Release):
            released = released.answers[None]
        if self._in_body:
            differences = released - workload.encode(data)
            largest, total = workload.largest_and_total(differences)
        else:
            differences = released - (workload.answers(data) if truth is None else truth)
            np.abs(differences, out=differences)
            largest, total = differences.max(axis=1), differences.sum(axis=1)
        errors = errors_of(differences, largest, total, workload.k, workload.table_count)
        if not np.isfinite(errors[0]).all():
            raise guard.BadRelease("the error overflowed")
        return errors
