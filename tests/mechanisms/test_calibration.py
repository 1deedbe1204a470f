"""Enumerates every neighbouring pair: the noise must cover each, and be tight on one."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from scipy import stats

from mechanisms import Workload, create
from mechanisms.support import symmetric
from tests.helpers import assert_mean, difference_norm, rng
from tests.mechanisms.strategies import matrices

ASYMMETRIC = [rng(0).exponential(size=(3, 6)), np.tri(5) + 3, rng(1).integers(0, 2, (8, 14)) * 1.0]


def moves(columns):
    return np.array([a - b for a, b in itertools.permutations(columns.T, 2)])


def build(name, matrix, n=1, epsilon=1.0, **options):
    return create(name, Workload.from_matrix(matrix), n=n, epsilon=epsilon, rng=rng(0), **options)


def assert_knorm_law(columns, draws):
    """Its norm in S - S is Gamma(rank), which a smaller or larger body would not give."""
    rank = np.linalg.matrix_rank(columns - columns[:, :1])
    assert_mean([difference_norm(columns, z) for z in draws], rank, effective=0.8)
    assert max(difference_norm(columns, move) for move in moves(columns)) == pytest.approx(1)


@pytest.mark.parametrize("matrix", ASYMMETRIC)
@pytest.mark.parametrize(("name", "norm"), [("laplace", 1), ("ball", 2), ("cube", np.inf)])
def test_norm_balls(matrix, name, norm):
    data = np.eye(matrix.shape[1])[0] * 3
    noise = build(name, matrix, 3, 0.5).release(data, rng(1), 4000) - matrix[:, 0]
    sensitivity = np.linalg.norm(moves(matrix), norm, axis=1).max() / 3
    assert_mean(np.linalg.norm(noise, norm, axis=1), len(matrix) * sensitivity / 0.5)


@pytest.mark.parametrize("matrix", ASYMMETRIC)
def test_gaussian(matrix):
    noise = build("gaussian", matrix, delta=1e-5).release(np.eye(matrix.shape[1])[0], rng(1), 4000)
    sigma = 3.7306 * np.linalg.norm(moves(matrix), axis=1).max()  # at epsilon = 1, delta = 1e-5
    assert_mean(((noise - matrix[:, 0]) ** 2).ravel(), sigma**2)


@pytest.mark.slow
@pytest.mark.parametrize("matrix", ASYMMETRIC)
def test_knorm(matrix):
    released = build("knorm", matrix, 4, 0.5).release(4 * np.eye(matrix.shape[1])[1], rng(1), 400)
    assert_knorm_law(matrix, (released - matrix[:, 1]) * 4 * 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("matrix", ASYMMETRIC)
def test_jl_is_calibrated_to_the_drawn_sketch(matrix):
    mechanism = build("jl", matrix, dimension=2)
    assert_knorm_law(mechanism.sketch @ matrix, mechanism.perturb(np.zeros(2), rng(1), 400))


@pytest.mark.slow
@pytest.mark.parametrize("matrix", ASYMMETRIC)
def test_each_level_of_the_recursion_spends_its_share(matrix):
    noise = build("recursive", matrix).noise
    draws = noise.draw(300, rng(1))
    for level, share in zip(noise.levels, noise.shares, strict=True):
        assert_knorm_law(level.frame.T @ matrix, share * draws @ level.frame)


@pytest.mark.parametrize("name", ["knorm", "recursive", "smooth", "gaussian_matrix"])
def test_no_direction_escapes_the_noise_on_badly_scaled_queries(name):
    for seed in range(12):
        scales = np.array([1e-12, 1, 1e-10, 1, 1, 1])[:, None]
        matrix = rng(seed).integers(0, 2, (6, 4)) * scales
        mechanism = build(name, matrix)
        first, second = (mechanism.release(row, rng(1), 200) / scales.T for row in np.eye(4)[:2])
        _, spreads, axes = np.linalg.svd(first - first.mean(axis=0))
        assert (np.abs(axes @ (first - second).mean(axis=0)) <= spreads + 1e-8).all()


def test_histogram_has_its_closed_form():
    matrix = ASYMMETRIC[0]
    noise = build("histogram", matrix).release(np.eye(6)[0], rng(1), 8000) - matrix[:, 0]
    assert_mean((noise**2).sum(axis=1), 8 * np.sum(matrix**2))


def test_smalldb_on_every_pair_of_neighbours():
    mechanism = build("smalldb", ASYMMETRIC[0], 2, 0.7, rows=3)
    units, losses = np.eye(6), []
    for kept, old, new in itertools.product(range(6), repeat=3):
        chances = [mechanism.chances(units[kept] + units[row]) for row in (old, new)]
        losses.append(np.log(chances[0] / chances[1]).max())
    assert 0.2 < max(losses) <= 0.7


def test_mwem_measures_with_half_of_one_round():
    released = build("mwem", [[0.0, 1.0]], 1000, rounds=1, passes=2000).release(
        [500, 500], rng(1), 2000
    )
    assert stats.kstest(released[:, 0], stats.laplace(0.5, 2 / 1000).cdf).pvalue > 1e-3


@pytest.mark.parametrize("norm", [1, 2, np.inf])
def test_moment_diameters_bound_random_swaps(norm):
    body = Workload.second_moments(4).body
    rows = rng(0).standard_normal((150, 4))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    points = symmetric.pack(rows[:, :, None] * rows[:, None, :])
    sketch = rng(1).standard_normal((3, 10))
    for each, columns in ((body, points.T), (body.image(sketch), sketch @ points.T)):
        reach = np.linalg.norm(moves(columns), norm, axis=1).max()
        assert reach <= each.diameter(norm) <= 2 * reach


@given(matrices())
def test_every_column_difference_lies_in_the_noise_body(matrix):
    span = Workload.from_matrix(matrix).body.span
    scales = np.maximum(np.ptp(matrix, axis=1), 1e-300)
    for move in moves(matrix)[:6]:
        inner = span.whiten @ move
        assert np.abs((span.lift @ inner - move) / scales).max() < 1e-7
        assert not len(inner) or difference_norm(span.whitened, inner) <= 1 + 1e-6


@given(matrices())
def test_budgets_sum_to_epsilon(matrix):
    for split in ("optimal", "equal"):
        noise = build("recursive", matrix, split=split).noise
        if np.ptp(matrix, axis=1).any():
            assert noise.shares.min() > 0
            assert noise.shares.sum() == pytest.approx(1, abs=1e-12)
            frames = np.hstack([level.frame for level in noise.levels])
            np.testing.assert_allclose(frames.T @ frames, np.eye(frames.shape[1]), atol=1e-9)


@given(matrices())
def test_the_optimised_split_never_loses_to_the_equal_one(matrix):
    if np.ptp(matrix, axis=1).any():
        noise = build("recursive", matrix).noise
        energies = np.array([level.energy for level in noise.levels])
        assert (
            np.sum(energies / noise.shares**2) <= (1 + 1e-9) * energies.sum() * len(energies) ** 2
        )


@pytest.mark.parametrize("name", ["ball", "knorm", "recursive", "smooth"])
def test_additive_error_goes_as_one_over_n_epsilon(name):
    matrix = ASYMMETRIC[0]
    small, large = (
        (build(name, matrix, n, epsilon).release(n * np.eye(6)[0], rng(1), 3) - matrix[:, 0])
        for n, epsilon in ((40, 0.5), (1, 2.0))
    )
    np.testing.assert_allclose(10 * small, large)
