"""The mechanisms for marginals: every step's noise from both sides, and what they release."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from experiments.fits.made_up import made_up
from mechanisms import NotApplicable, Privacy, Workload, create
from mechanisms.baselines.graphical import aim
from mechanisms.baselines.graphical.tree import megabytes
from mechanisms.bodies.marginals import centre_axes
from mechanisms.noise.ledger import Ledger
from mechanisms.release import tables
from mechanisms.support.arrays import merged
from tests.helpers import WITH_A_LEDGER, assert_mean, l1, rng

SIZES, RECORDS = made_up([4, 3, 6, 2, 5], 3000, rng(3))
PAIRS = Workload.marginals(SIZES, 2)
BUDGETS = [{"epsilon": 0.8}, {"epsilon": 1.0, "delta": 1e-9}, {"rho": 0.02}]
RHO = 0.014973  # of (1, 1e-9), by Canonne, Kamath and Steinke
TIGHT_RHO = 1 / (2 * 5.4953**2)  # of the one Gaussian that is (1, 1e-9)-DP, by Balle and Wang
RELATIONS = ["replace", "add_remove"]


class Watched(Ledger):
    """Notes each step's input and output. An interaction's input is centred, as its noise is."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.steps = []
        Watched.releases.append(self.steps)

    def table(self, clique, counts, share):
        found = super().table(clique, counts, share)
        self.steps.append(("table", counts, share, found.counts))
        return found

    def interactions(self, requests, share):
        found = super().interactions(requests, share)
        exact = [centre_axes(merged(each.counts, each.groups)[None])[0] for each in requests]
        self.steps.append(("interactions", exact, share, found))
        return found

    def distances(self, cliques, distances, share):
        found = super().distances(cliques, distances, share)
        self.steps.append(("distances", distances, share, found[0]))
        return found

    def select(self, cliques, scores, share, weight=1.0):
        found = super().select(cliques, scores, share, weight)
        self.steps.append(("select", scores / weight, share, found))
        return found


class Replayed(Watched):
    """Sees its own inputs, but gives back the outputs of the first release."""

    def table(self, clique, counts, share):
        return replace(super().table(clique, counts, share), counts=self._recorded())

    def interactions(self, requests, share):
        super().interactions(requests, share)
        return self._recorded()

    def distances(self, cliques, distances, share):
        variance = super().distances(cliques, distances, share)[1]
        return self._recorded(), variance

    def select(self, *arguments):
        super().select(*arguments)
        return self._recorded()

    def _recorded(self):
        return Watched.releases[0][len(self.steps) - 1][3]


@pytest.fixture
def releases(monkeypatch):
    monkeypatch.setattr(tables, "Ledger", Watched)
    Watched.releases = []
    return Watched.releases


def each_model():
    for name, budget in itertools.product(sorted(WITH_A_LEDGER), BUDGETS):
        if name not in ("aim", "mst") or budget != BUDGETS[0]:
            yield name, budget


@pytest.mark.parametrize("neighbours", RELATIONS)
@pytest.mark.parametrize(("name", "budget"), list(each_model()))
def test_each_step_has_its_shares_noise_and_the_shares_sum_to_one(
    name, budget, neighbours, releases
):
    mechanism = create(name, PAIRS, n=3000, neighbours=neighbours, **budget)
    if name == "shrinkage":  # With Laplace noise on tables this full, it would skip two stages.
        mechanism.tuning = replace(mechanism.tuning, plain_laplace=0)
    mechanism.release(RECORDS, rng(0), 12 if name == "aim" else 30)
    assert mechanism.guarantee.converted == ("delta" in budget and name != "shrinkage")
    pure, moved = budget == BUDGETS[0], 2 if neighbours == "replace" else 1
    rho = budget.get("rho", TIGHT_RHO if name == "shrinkage" else RHO)
    scaled = {"table": [], "distances": [], "interactions": []}
    for steps in releases:
        assert sum(step[2] for step in steps) == pytest.approx(1, abs=1e-9)
        for kind, given_, share, noisy in (step for step in steps if step[0] != "select"):
            if kind == "interactions":  # The next test but one holds their variances to the share.
                for exact, each in zip(given_, noisy, strict=True):
                    if freedom := math.prod(size - 1 for size in exact.shape):
                        squares = np.sum((each.counts - exact) ** 2)
                        scaled[kind].append(squares / each.variance / freedom)
                continue
            l1 = moved * (len(given_) if kind == "distances" else 1)
            squared = moved * l1 if kind == "distances" else moved
            variance = 2 * (l1 / share / 0.8) ** 2 if pure else squared / (2 * share * rho)
            scaled[kind] += list(np.ravel(noisy - given_) ** 2 / variance)
    assert_mean(scaled["table"], 1)
    if name == "shrinkage":
        assert_mean(scaled["distances"], 1)
    if name == "shrinkage" and not pure:
        assert_mean(scaled["interactions"], 1)


@pytest.mark.parametrize(("neighbours", "moved"), [("replace", 2), ("add_remove", 1)])
def test_a_selection_has_the_exponential_mechanisms_chances(neighbours, moved):
    privacy, draws, scores = Privacy(rho=0.5, neighbours=neighbours), rng(0), np.array([0, 6.0, 9])
    picks = np.array(
        [Ledger(privacy, draws).select(range(3), scores, 0.25, 3) for _ in range(6000)]
    )
    epsilon = math.sqrt(8 * 0.25 * 0.5)
    for pick, chance in enumerate(special.softmax(epsilon * scores / (2 * 3 * moved))):
        assert_mean(picks == pick, chance)


@pytest.mark.parametrize("neighbours", RELATIONS)
@pytest.mark.parametrize("name", sorted(WITH_A_LEDGER))
def test_given_the_earlier_outputs_one_row_moves_each_input_by_its_sensitivity(
    name, neighbours, releases, monkeypatch
):
    """The second release replays the first one's outputs on a neighbour. So any use of the data
    that the ledger did not see would show, as another step or as another release."""
    workload = Workload.marginals(SIZES, tables=[(0, 1, 2), (2, 3), (4, 0)], weights=[1, 3, 0.5])
    mechanism = create(name, workload, n=3000, rho=0.3, neighbours=neighbours)
    released = mechanism.release(RECORDS, rng(0))
    moved, worst = 2 if neighbours == "replace" else 1, {}
    monkeypatch.setattr(tables, "Ledger", Replayed)
    for row in range(4):
        other = np.delete(RECORDS, row, axis=0)
        if neighbours == "replace":
            other = np.vstack([other, (RECORDS[row] + 1) % SIZES])
        np.testing.assert_array_equal(mechanism.release(other, rng(1)), released)
        for (kind, before, share, noisy), (_, after, *_) in zip(
            releases[0], releases[-1], strict=True
        ):
            if kind == "interactions":
                changes = zip(before, after, noisy, strict=True)
                spent = sum(np.sum((a - b) ** 2) / (2 * each.variance) for a, b, each in changes)
                assert 0.5 * share * 0.3 < spent <= share * 0.3 * (1 + 1e-9)
            else:
                change = np.abs(after - before)
                largest = change.sum() if kind == "table" else change.max()
                worst[kind] = max(worst.get(kind, 0), largest)
    assert list(worst.values()) == pytest.approx([moved] * len(worst))


@pytest.mark.parametrize("neighbours", RELATIONS)
@pytest.mark.parametrize("name", sorted(WITH_A_LEDGER))
def test_records_come_from_the_noisy_measurements_alone(name, neighbours, releases, monkeypatch):
    """The same outputs, replayed on unrelated data, give the same records and the same number."""
    workload = Workload.marginals(SIZES, tables=[(0, 1, 2), (2, 3)])
    mechanism = create(name, workload, n=3000, rho=0.05, neighbours=neighbours)
    first = mechanism.full_release(RECORDS, rng(0)).records(rng=rng(1))
    monkeypatch.setattr(tables, "Ledger", Replayed)
    unrelated = made_up(SIZES, 3000 if neighbours == "replace" else 700, rng(9))[1]
    assert mechanism.full_release(unrelated, rng(5)).records(rng=rng(1)).equals(first)
    assert (len(first) == 3000) == (neighbours == "replace")


def test_a_ledger_refuses_to_overspend():
    ledger = Ledger(Privacy(epsilon=1.0), rng(0))
    ledger.table((0,), np.zeros(2), 0.7)
    with pytest.raises(RuntimeError, match="0.3 left"):
        ledger.table((0,), np.zeros(2), 0.4)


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


def test_limits_name_what_shrinks_the_work():
    with pytest.raises(NotApplicable, match="coarser bins"):
        create("shrinkage", Workload.marginals([5000, 2], 2), n=1, epsilon=1.0)
    with pytest.raises(NotApplicable, match="max_cells"):
        create("aim", Workload.marginals([2] * 45, 3), n=1, epsilon=1.0)
