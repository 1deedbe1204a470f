"""Both relaxations against their definitions, written out for cvxpy."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mechanisms import InputError, NotApplicable, Workload, create
from mechanisms.bodies.agreement import Agreement
from mechanisms.bodies.relaxations import Local
from tests.helpers import rng

PAIRS = Workload.marginals([3, 2, 4, 2], 2)
SOME_PAIRS = Workload.marginals(
    [2, 3, 2, 3], tables=[(1, 0), (1, 2), (0, 2), (3,), (2, 3), ()], weights=[2, 1, 0.5, 1, 3, 1]
)
WIDE = Workload.marginals([2, 3, 1, 2, 3], tables=[(0, 1, 3), (4, 1, 3), (2, 0, 4), (1,)])
LARGE = Workload.marginals([30] * 6, 2)


def by_cvxpy(workload, y, semidefinite):
    """Tables agree just if they are the marginals of a signed measure."""
    signed = cp.Variable(workload.universe)
    answers = workload.matrix @ signed
    rules = [answers >= 0, cp.sum(signed) == 1]
    if semidefinite:
        records = np.array(list(itertools.product(*map(range, workload.sizes))))
        # The first value of each column is left out, so that the matrix can have full rank.
        hot = [np.eye(n)[values, 1:] for n, values in zip(workload.sizes, records.T, strict=True)]
        rows = np.hstack([np.ones((len(records), 1)), *hot])
        rules.append(rows.T @ cp.diag(signed) @ rows >> 0)
    cp.Problem(cp.Minimize(cp.sum_squares(answers - y)), rules).solve(solver="CLARABEL")
    return answers.value


@pytest.mark.parametrize(
    ("workload", "name"),
    [*itertools.product([PAIRS, SOME_PAIRS], ["local", "semidefinite"]), (WIDE, "local")],
)
def test_against_cvxpy(workload, name):
    truth = workload.answers(rng(0).integers(workload.sizes, size=(3, workload.d)))
    points = truth + [[0.02], [0.3], [5]] * rng(1).standard_normal((3, workload.k))
    for y, ours in zip(points, workload.project(points, name), strict=True):
        expected = by_cvxpy(workload, y, name == "semidefinite")
        assert np.linalg.norm(ours - expected) < 1e-3 * max(1, np.linalg.norm(expected))
        assert ours.min() >= 0


def test_each_set_is_tighter_than_the_last():
    """Three bits cannot all differ, but each pair of them can."""
    workload, y = Workload.marginals([2, 2, 2], 2), np.tile([0, 0.5, 0.5, 0], 3)
    moves = [
        np.abs(workload.project(y, name) - y).max() for name in ("local", "semidefinite", None)
    ]
    assert moves == pytest.approx([0, 1 / 8, 1 / 6], abs=1e-3)


@given(st.lists(st.integers(1, 3), min_size=3, max_size=4), st.integers(0, 999))
def test_agreement_is_the_projection_onto_the_columns_affine_span(sizes, seed):
    own = rng(seed)
    tables = [own.permutation(len(sizes))[: own.integers(4)].tolist() for _ in range(4)]
    workload = Workload.marginals(sizes, tables=tables, weights=own.uniform(0.5, 2, 4))
    y = own.standard_normal(workload.k)
    corner = workload.matrix[:, 0]
    moves = workload.matrix - corner[:, None]
    expected = corner + moves @ np.linalg.lstsq(moves, y - corner, 1e-10)[0]
    np.testing.assert_allclose(Agreement(workload.body).nearest(y[None])[0], expected, atol=1e-9)


@pytest.mark.parametrize("neighbours", ["replace", "add_remove"])
@pytest.mark.parametrize("noise", ["laplace", "gaussian_matrix"])
def test_a_large_workload_is_projected_onto_the_local_set(noise, neighbours):
    data = rng(0).integers(3, size=(500, 6))
    public = {"n": 500, "epsilon": 1.0, "neighbours": neighbours}
    mechanism = create("projection", LARGE, noise=noise, **public)
    plain, projected = (
        m.release(data, rng(1)) for m in (create(noise, LARGE, **public), mechanism)
    )
    assert mechanism.choice.startswith("local")
    truth = LARGE.answers(data)
    assert np.linalg.norm(projected - truth) < np.linalg.norm(plain - truth)
    assert projected.sum() == pytest.approx(15 if neighbours == "replace" else plain.sum())
    assert (projected.sum() == pytest.approx(15)) == (neighbours == "replace")


def test_a_small_workload_keeps_its_exact_projection():
    mechanism = create("projection", PAIRS, n=2, epsilon=1.0, noise="laplace")
    released = mechanism.release(np.zeros((2, 4)), rng(0), 5)
    np.testing.assert_allclose(PAIRS.project(released), released, atol=1e-7)


def test_an_open_gap_gives_a_warning(monkeypatch):
    monkeypatch.setattr(Local, "most_rounds", 20)
    with pytest.warns(RuntimeWarning, match="local relaxation stopped after 20 rounds"):
        assert LARGE.project(rng(0).standard_normal(LARGE.k), "local").min() >= 0


@pytest.mark.parametrize(
    ("workload", "name", "error", "message"),
    [
        (PAIRS, "locl", InputError, "did you mean 'local'"),
        (WIDE, "semidefinite", NotApplicable, "at most two columns"),
        (Workload.marginals([3000, 2], 2), "semidefinite", NotApplicable, "relaxation=local"),
        (Workload.prefixes(4), "local", NotApplicable, "workload=marginals"),
        (LARGE, None, NotApplicable, 'relaxation="local"'),
    ],
)
def test_refusals(workload, name, error, message):
    with pytest.raises(error, match=message):
        workload.project(np.zeros(workload.k), name)
