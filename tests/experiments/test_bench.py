"""The benchmark's baseline must sample the right law; nothing here is timed."""

import numpy as np

from experiments.bench.hit_and_run import hit_and_run
from harness.problems import queries
from tests.helpers import assert_mean, rng


def test_hit_and_run_samples_the_knorm_law():
    draws = hit_and_run(queries.conjunctions(3, 1), np.zeros(3), 4000, rng(0))
    assert_mean((draws**2).mean(axis=1), 4 * 5 / 3, effective=0.3)
