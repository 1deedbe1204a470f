import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from harness.measure.audit.events import choose_event, epsilon_lower
from mechanisms.registry import declarations
from tests.helpers import ROOT, jlbench, rng

BUGS = ["SymmetricHull", "TooLittleNoise", "ExpectedNorm", "WholeBudget", "OwnSupport"]


def test_bound_matches_scipys_exact_intervals():
    low = stats.binomtest(600, 1000).proportion_ci(0.99).low
    high = stats.binomtest(200, 1000).proportion_ci(0.99).high
    assert epsilon_lower(600, 200, 1000, 0.01, 0.05) == pytest.approx(np.log((low - 0.05) / high))


def test_false_alarms_stay_below_the_risk():
    """The Laplace mechanism is exactly tight, so it is the likeliest to be accused falsely."""
    alarms = 0
    for seed in range(150):
        choose, test = rng(seed).laplace(size=(2, 2, 600, 1)) + np.array([1.0, 0.0])[:, None, None]
        event = choose_event(*choose, np.array([[1.0], [0.0]]), epsilon_lower, 0.002)
        alarms += event.bound(*test, epsilon_lower, 0.1) > 1
    assert alarms <= 15


def test_every_built_in_mechanism_passes_under_add_remove(tmp_path):
    jlbench(tmp_path, "audit", "audit_samples=1000", "neighbours=add_remove", "~mechanism=auto")
    table = pd.read_csv(tmp_path / "results/audit/audit.csv").set_index("mechanism")
    skipped = {name for name in table.index if declarations()[name].replace_only}
    assert table.verdict.to_dict() == {
        n: "skipped" if n in skipped else "pass" for n in table.index
    }


def test_every_built_in_mechanism_passes(tmp_path):
    jlbench(tmp_path, "audit", "audit_samples=6000", "~mechanism=auto")  # It picks from the rest.
    table = pd.read_csv(tmp_path / "results/audit/audit.csv").set_index("mechanism")
    assert (table.verdict == "pass").all()
    weak = set(table.index[(table.delta == 0) & ~table.catches_halved_noise])
    # These have several stages, which test_stages.py and test_baselines.py check one by one.
    assert weak <= {
        "constant",
        "separate_cov",
        "covariance",
        "smalldb",
        "mwem",
        "dawa",
        "hierarchical",
    }
    assert "NO POWER" in (tmp_path / "results/audit/audit.md").read_text()
    assert (tmp_path / "plots/audit/audit.png").exists()


def test_the_bound_comes_near_a_tight_mechanisms_epsilon(tmp_path):
    jlbench(tmp_path, "audit", "mechanism=[knorm,ball,laplace]")
    assert (pd.read_csv(tmp_path / "results/audit/audit.csv").epsilon_lower >= 0.8).all()


def test_planted_bugs_are_caught_and_lose_their_rank(tmp_path):
    shutil.copy(ROOT / "tests/harness/planted.py", tmp_path)
    entries = [f"mechanism.{bug}._target_=planted.{bug}" for bug in BUGS]
    jlbench(tmp_path, "audit", f"grid.mechanism=[{','.join(BUGS)}]", *entries, code=1)
    table = pd.read_csv(tmp_path / "results/audit/audit.csv").set_index("mechanism")
    assert table.verdict.to_dict() == dict.fromkeys(BUGS, "violation")

    grid = ["grid.k=4", "grid.universe=12", "grid.mechanism=[ball,TooLittleNoise]", "audit=true"]
    assert "failed audit" in jlbench(tmp_path, "run", "experiment=compare", *grid, *entries, code=1)
    ranking = pd.read_csv(tmp_path / "results/compare/ranking.csv").set_index("mechanism")
    assert ranking["rank"].fillna(0).to_dict() == {"ball": 1, "TooLittleNoise": 0}


def test_a_ranking_at_small_epsilon_is_audited_where_the_audit_has_power(tmp_path):
    shutil.copy(ROOT / "tests/harness/planted.py", tmp_path)
    entries = [f"mechanism.{bug}._target_=planted.{bug}" for bug in ("HalfTheNoise", "Boastful")]
    grid = ["grid.k=4", "grid.universe=12", "grid.mechanism=[ball,HalfTheNoise,Boastful]"]
    options = ["grid.epsilon=0.01", "audit=true", "audit_samples=8000"]
    jlbench(tmp_path, "run", "experiment=compare", *grid, *options, *entries, code=1)
    ranking = pd.read_csv(tmp_path / "results/compare/ranking.csv").set_index("mechanism")
    assert ranking["rank"].dropna().to_dict() == {"ball": 1}


def test_the_documented_plug_in_passes(tmp_path):
    folder = ["--config-dir", ROOT / "examples/conf"]
    jlbench(tmp_path, "audit", *folder, "mechanism=shrunk", "audit_samples=2000")
    assert pd.read_csv(tmp_path / "results/audit/audit.csv").verdict.tolist() == ["pass"]
