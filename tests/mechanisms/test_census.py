"""The mechanisms for marginals: every step's noise from both sides, and what they release."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from experiments.fits.shrinkage import made_up
from mechanisms import NotApplicable, Privacy, Workload, create
from mechanisms.baselines.graphical import aim
from mechanisms.baselines.graphical.tree import megabytes
from mechanisms.noise.ledger import Ledger
from mechanisms.release import tables
from tests.helpers import FOR_MARGINALS, assert_mean, rng

SIZES, RECORDS = made_up([4, 3, 6, 2, 5], 3000, rng(3))
PAIRS = Workload.marginals(SIZES, 2)
BUDGETS = [{"epsilon": 0.8}, {"epsilon": 1.0, "delta": 1e-9}, {"rho": 0.02}]
RHO = 0.014973  # of (1, 1e-9), by Canonne, Kamath and Steinke
RELATIONS = ["replace", "add_remove"]


class Watched(Ledger):
    """Notes each step's input and output."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.steps = []
        Watched.releases.append(self.steps)

    def table(self, clique, counts, share):
        found = super().table(clique, counts, share)
        self.steps.append(("table", counts, share, found.counts))
        return found

    def distances(self, distances, share):
        found = super().distances(distances, share)
        self.steps.append(("distances", distances, share, found[0]))
        return found

    def select(self, scores, share, weight=1.0):
        found = super().select(scores, share, weight)
        self.steps.append(("select", scores / weight, share, found))
        return found


@pytest.fixture
def releases(monkeypatch):
    monkeypatch.setattr(tables, "Ledger", Watched)
    Watched.releases = []
    return Watched.releases


def each_model():
    for name, budget in itertools.product(sorted(FOR_MARGINALS), BUDGETS):
        if name not in ("aim", "mst") or budget != BUDGETS[0]:
            yield name, budget


@pytest.mark.parametrize("neighbours", RELATIONS)
@pytest.mark.parametrize(("name", "budget"), list(each_model()))
def test_each_step_has_its_shares_noise_and_the_shares_sum_to_one(
    name, budget, neighbours, releases
):
    mechanism = create(name, PAIRS, n=3000, neighbours=neighbours, **budget)
    mechanism.release(RECORDS, rng(0), 12 if name == "aim" else 30)
    assert mechanism.guarantee.converted == ("delta" in budget)
    pure, moved = budget == BUDGETS[0], 2 if neighbours == "replace" else 1
    rho, scaled = budget.get("rho", RHO), {"table": [], "distances": []}
    for steps in releases:
        assert sum(step[2] for step in steps) == pytest.approx(1, abs=1e-9)
        for kind, given_, share, noisy in (step for step in steps if step[0] != "select"):
            l1 = moved * (len(given_) if kind == "distances" else 1)
            squared = moved * l1 if kind == "distances" else moved
            variance = 2 * (l1 / share / 0.8) ** 2 if pure else squared / (2 * share * rho)
            scaled[kind] += list(np.ravel(noisy - given_) ** 2 / variance)
    assert_mean(scaled["table"], 1)
    if name == "shrinkage":
        assert_mean(scaled["distances"], 1)


@pytest.mark.parametrize(("neighbours", "moved"), [("replace", 2), ("add_remove", 1)])
def test_a_selection_has_the_exponential_mechanisms_chances(neighbours, moved):
    privacy, draws, scores = Privacy(rho=0.5, neighbours=neighbours), rng(0), np.array([0, 6.0, 9])
    picks = np.array([Ledger(privacy, draws).select(scores, 0.25, 3) for _ in range(6000)])
    epsilon = math.sqrt(8 * 0.25 * 0.5)
    for pick, chance in enumerate(special.softmax(epsilon * scores / (2 * 3 * moved))):
        assert_mean(picks == pick, chance)


@pytest.mark.parametrize("neighbours", RELATIONS)
@pytest.mark.parametrize("name", sorted(FOR_MARGINALS))
def test_given_the_earlier_outputs_one_row_moves_each_input_by_its_sensitivity(
    name, neighbours, releases, monkeypatch
):
    """The second release replays the first one's outputs on a neighbour. So any use of the data
    that the ledger did not see would show, as another step or as another release."""
    workload = Workload.marginals(SIZES, tables=[(0, 1, 2), (2, 3), (4, 0)], weights=[1, 3, 0.5])
    mechanism = create(name, workload, n=3000, rho=0.3, neighbours=neighbours)
    released = mechanism.release(RECORDS, rng(0))
    moved, worst = 2 if neighbours == "replace" else 1, {}

    def replayed(self, given_):
        kind, before, _, output = next(steps)
        change = np.abs(given_ - before)
        worst[kind] = max(worst.get(kind, 0), change.sum() if kind == "table" else change.max())
        return output

    noisy = Ledger._noisy
    monkeypatch.setattr(Ledger, "_noisy", lambda s, v, *a: (replayed(s, v), noisy(s, v, *a)[1]))
    monkeypatch.setattr(Ledger, "select", lambda s, v, p, w: s._spend(p) or replayed(s, v / w))
    for row in range(4):
        other, steps = np.delete(RECORDS, row, axis=0), iter(releases[0])
        if neighbours == "replace":
            other = np.vstack([other, (RECORDS[row] + 1) % SIZES])
        np.testing.assert_array_equal(mechanism.release(other, rng(1)), released)
    assert list(worst.values()) == pytest.approx([moved] * len(worst))


def test_a_ledger_refuses_to_overspend():
    ledger = Ledger(Privacy(epsilon=1.0), rng(0))
    ledger.table((0,), np.zeros(2), 0.7)
    with pytest.raises(RuntimeError, match="0.3 left"):
        ledger.table((0,), np.zeros(2), 0.4)


@settings(max_examples=25)
@given(
    st.lists(st.integers(1, 5), min_size=4, max_size=5),
    st.integers(0, 999),
    st.sampled_from([0, 3, 2000]),
    st.sampled_from([{"epsilon": 0.05}, {"epsilon": 5.0}, {"rho": 1.0}]),
)
def test_shrinkages_tables_are_non_negative_and_agree(sizes, seed, rows, budget):
    own = rng(seed)
    chosen = [
        own.permutation(len(sizes))[:width].tolist() for width in (2, *own.integers(5, size=3))
    ]
    workload = Workload.marginals(sizes, tables=chosen, weights=own.uniform(0.5, 2, 4))
    neighbours = "replace" if rows and seed % 2 else "add_remove"
    mechanism = create("shrinkage", workload, n=max(rows, 1), neighbours=neighbours, **budget)
    released = mechanism.release(made_up(sizes, rows, own)[1], own)
    agreeing = workload.matrix @ np.linalg.lstsq(workload.matrix, released, 1e-10)[0]
    assert released.min() >= 0
    np.testing.assert_allclose(released, agreeing, atol=1e-6 * released.max())


def l1(name, workload, records, **options):
    released = create(name, workload, n=len(records), **options).release(records, rng(0), 3)
    return np.abs(released - workload.answers(records)).sum() / (3 * len(workload.tables))


def test_mst_finds_a_chain_and_aim_follows_the_weights():
    first = rng(0).integers(4, size=20_000)
    flips = rng(1).random((2, 20_000)) < 0.1
    chain = np.column_stack([first, first ^ flips[0], first ^ flips[0] ^ 2 * flips[1]])
    workload = Workload.marginals([4, 4, 4], 2)
    assert (
        l1("mst", workload, chain, rho=1.0) < 0.01 < 1 < l1("independent", workload, chain, rho=1.0)
    )
    weighted = Workload.marginals([2, 2, 2], tables=[(0, 1), (1, 2)], weights=[3, 1])
    scores = create("aim", weighted, n=1, rho=1.0).weights
    assert scores == {(0,): 3, (1,): 4, (2,): 1, (0, 1): 7, (1, 2): 5}


def test_aim_keeps_its_model_within_the_limit(monkeypatch):
    sizes, fit = [], aim.Model

    def noted(shape, measured, *rest, **options):
        sizes.append(megabytes(shape, frozenset(each.clique for each in measured)))
        return fit(shape, measured, *rest, **options)

    monkeypatch.setattr(aim, "Model", noted)
    small = l1("aim", PAIRS, RECORDS, rho=5.0, max_model_size=4e-4)
    assert max(sizes) <= 4e-4
    assert l1("aim", PAIRS, RECORDS, rho=5.0) < small / 2 and max(sizes) > 4e-4


@pytest.mark.parametrize("budget", [{"epsilon": 3.0}, {"rho": 0.02}])
def test_shrinkage_beats_what_it_is_made_of(budget):
    sizes, records = made_up([30, 5, 12, 2, 20, 7], 10_000, rng(5))
    workload, noise = Workload.marginals(sizes, 2), "gaussian" if "rho" in budget else "laplace"
    ours = l1("shrinkage", workload, records, **budget)
    assert ours < l1("independent", workload, records, **budget)
    assert ours < l1("projection", workload, records, noise=noise, **budget)


def test_limits_name_what_shrinks_the_work():
    with pytest.raises(NotApplicable, match="coarser bins"):
        create("shrinkage", Workload.marginals([5000, 2], 2), n=1, epsilon=1.0)
    with pytest.raises(NotApplicable, match="max_cells"):
        create("aim", Workload.marginals([2] * 45, 3), n=1, epsilon=1.0)
