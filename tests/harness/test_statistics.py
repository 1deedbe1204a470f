"""Coverage of the 95% intervals, by simulation, where the truth has a closed form."""

import numpy as np
import pytest
from scipy import signal

from harness.analysis.complexity import SKIPPED, Search
from harness.analysis.intervals import estimate, headline, worst_of
from harness.measure.cells import Cell, Entrant, Problem
from harness.measure.trials import measure
from harness.problems import queries
from harness.problems.datasets import Zipf
from mechanisms import Workload
from mechanisms.noise.exact import Cube
from tests.helpers import rng

CUBE = Problem(Workload.from_matrix(queries.conjunctions(7, 1)), "cube", Zipf("uniform", 0))


def point(name, n, seed):
    settings = {"n": n, "epsilon": 1.0, "trials": 48, "rebuilds": 8, "seed": seed}
    outcome = measure(CUBE, Cell("trials", "", settings, {}, Entrant(name, {})))
    assert (outcome.facts["sampler"] == "mcmc") == (name == "knorm")
    return headline(outcome.trials, name == "knorm")


def assert_coverage(intervals, truth, *, exactly=True):
    covered = np.mean([low <= truth <= high for _, low, high in intervals])
    error = np.sqrt(0.95 * 0.05 / len(intervals))
    assert 0.95 - 3.5 * error <= covered <= (0.95 + 3.5 * error if exactly else 1)


def test_exact_cells():
    assert_coverage([point("ball", 100, seed) for seed in range(1000)], 7 / 100)


def test_mcmc_cells():
    # On the cube, K-norm noise has an exact sampler, whose mean is known to 0.03%.
    truth = np.linalg.norm(Cube(7, 1.0).draw(2_000_000, rng(0)), axis=1).mean() / np.sqrt(7) / 100
    assert_coverage([point("knorm", 100, seed) for seed in range(400)], truth)


def test_n_star():
    found = [
        Search({}, 0.013, 1, 10**6).solve(lambda n, s=s: point("ball", n, s)) for s in range(400)
    ]
    assert_coverage([(f["n_star"], f["n_low"], f["n_high"]) for f in found], np.ceil(7 / 0.013))


def test_strong_autocorrelation_widens_the_interval():
    series = 50 + signal.lfilter([1], [1, -0.7], rng(0).standard_normal((600, 500)))[:, 100:]
    assert_coverage(
        [estimate(s, np.zeros(400, int), correlated=True).positive() for s in series], 50
    )


def test_variation_between_draws_of_t_counts():
    blocks, generator = np.repeat(np.arange(8), 6), rng(0)
    cells = [
        20 + generator.standard_normal(8)[blocks] + generator.standard_normal(48)
        for _ in range(1500)
    ]
    assert_coverage([estimate(cell, blocks, correlated=False).positive() for cell in cells], 20)


def test_the_worst_of_many_equal_datasets():
    samples = rng(0).gamma(9, size=(800, 10, 48))
    worst = [
        worst_of([estimate(s, np.zeros(48, int), correlated=False) for s in cell])
        for cell in samples
    ]
    assert_coverage(worst, 9, exactly=False)


@pytest.mark.parametrize(
    ("alpha", "n_star", "status"),
    [(0.1, 400, "found"), (1e-3, None, "above"), (0.9, None, "below")],
)
def test_search_on_a_known_curve(alpha, n_star, status):
    found = Search({}, alpha, 10, 5000).solve(lambda n: (2 / n**0.5,) * 3)
    assert found["status"].startswith(status)
    assert found["n_star"] == n_star or (n_star is None and np.isnan(found["n_star"]))


def test_search_goes_on_below_sizes_that_are_skipped():
    def curve(n):
        return SKIPPED if n > 100 else (8 / n,) * 3

    assert Search({}, 0.4, 1, 10**6).solve(curve)["n_star"] == 20
    assert Search({}, 0.01, 1, 10**6).solve(curve)["status"].startswith("skipped")
