"""The graphical estimator against brute force, exact projection and the `mbi` package."""

import itertools
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mechanisms import NotApplicable, Workload, create
from mechanisms.baselines.graphical.model import Model
from mechanisms.baselines.graphical.tree import megabytes
from mechanisms.noise.ledger import Measurement
from tests.helpers import rng


def marginal(joint, clique):
    return np.einsum(joint, range(joint.ndim), clique)


@given(st.lists(st.integers(1, 3), min_size=3, max_size=6), st.integers(0, 999))
def test_every_marginal_of_a_known_model_is_recovered(sizes, seed):
    own, columns = rng(seed), range(len(sizes))
    cliques = [
        tuple(sorted(own.permutation(columns)[: own.integers(2, 4)].tolist())) for _ in range(4)
    ]
    cliques += [(column,) for column in columns]
    logs = sum(
        own.normal(0, 0.5, [sizes[c] if c in each else 1 for c in columns]) for each in cliques
    )
    joint = 1000 * np.exp(logs) / np.exp(logs).sum()
    measured = [Measurement(c, marginal(joint, c), 1.0) for c in cliques]
    model = Model(tuple(sizes), measured, 1000, tolerance=1e-10, steps=100_000)
    assert model.converged
    for clique in (c for width in range(4) for c in itertools.combinations(columns, width)):
        np.testing.assert_allclose(model.counts(clique), marginal(joint, clique), atol=0.01)


@pytest.mark.parametrize("neighbours", ["replace", "add_remove"])
@pytest.mark.parametrize("n", [100, 3_000_000])
def test_private_pgm_has_converged_to_the_projection_of_its_noise(n, neighbours):
    workload = Workload.marginals([5, 2, 6, 2], 2)
    data = rng(0).multinomial(n, rng(0).dirichlet(np.full(120, 0.1)))
    public = {"n": n, "epsilon": 1.0, "neighbours": neighbours}
    ours, noisy = (
        create(m, workload, **public).release(data, rng(1)) for m in ("private_pgm", "laplace")
    )
    total = ours[:10].sum()
    assert (total == pytest.approx(1, abs=1e-12)) == (neighbours == "replace")
    assert n * np.abs(ours - total * workload.project(noisy / total)).max() < 0.3  # of 8 or 17


def test_private_pgm_warns_and_has_a_limit_on_its_tree_alone():
    chain = Workload.marginals([20] * 12, tables=[(i, i + 1) for i in range(11)])
    mechanism = create("private_pgm", chain, n=5000, epsilon=1.0, iterations=3)
    with pytest.warns(RuntimeWarning, match="had not converged after 3 steps"):
        mechanism.release(np.zeros((5000, 12)), rng(0))
    with pytest.raises(NotApplicable, match="max_model_size"):
        create("private_pgm", Workload.marginals([20] * 12, 2), n=5, epsilon=1.0)


def test_a_models_size_counts_its_maximal_cliques():
    square = frozenset([(0, 1), (1, 2), (2, 3), (0, 3), (4,)])
    assert megabytes((10, 2, 10, 2, 7), square) * 2**20 == 8 * (40 + 40 + 7)


@pytest.mark.slow
def test_against_mbi():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mbi, jax = pytest.importorskip("mbi"), pytest.importorskip("jax")
    # It brings absl, whose handler would close pytest's stream when Hydra next resets logging.
    pytest.importorskip("absl.logging").get_absl_handler().python_handler.stream = sys.__stderr__
    sizes, cliques = (3, 2, 4, 2), [(0, 1), (1, 2), (2, 3), (0, 3)]
    joint = rng(0).integers(1, 9, sizes).astype(float)
    measured = [
        Measurement(c, rng(s).normal(marginal(joint, c), s), float(s * s))
        for s, c in enumerate(cliques, start=2)
    ]
    ours = Model(sizes, measured, joint.sum(), tolerance=1e-6, steps=10_000)
    with jax.enable_x64():
        given_ = [
            mbi.LinearMeasurement(m.counts.ravel(), tuple(map(str, m.clique)), m.variance**0.5)
            for m in measured
        ]
        domain = mbi.Domain(list("0123"), sizes)
        theirs = mbi.estimation.MirrorDescent().estimate(domain, given_, joint.sum(), iters=2000)
        for clique in [(0, 1), (0, 2)]:
            expected = theirs.project(tuple(map(str, clique))).datavector()
            np.testing.assert_allclose(ours.counts(clique).ravel(), expected, atol=0.05)
