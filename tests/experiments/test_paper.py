import shutil

import pandas as pd
import pytest

from experiments.paper import EXPERIMENTS, claims
from tests.helpers import ROOT, jlbench


@pytest.mark.parametrize(
    ("fit", "spread", "verdict"),
    [
        ((0.5, 0.45, 0.6), 4, "supported"),
        ((0.1, 0.0, 0.2), 4, "supported"),
        ((0.6, 0.4, 0.8), 4, "inconclusive"),
        ((1.0, 0.9, 1.1), 2, "inconclusive"),
        ((1.0, 0.9, 1.1), 30, "contradicted"),
    ],
)
def test_the_rule_for_exponents(fit, spread, verdict):
    assert claims.exponent("", fit, 0.5, spread).verdict == verdict


def test_the_rules_for_inequalities_and_constants():
    points = [(0.8, 0.7, 0.9), (1.0, 0.9, 1.1), (1.2, 1.1, 1.3)]
    assert [claims.inequality("", p, most=1).verdict for p in points] == [
        "supported",
        "inconclusive",
        "contradicted",
    ]
    assert claims.constant("", [*points, (30, 20, 40)]).verdict == "inconclusive"


def test_smoke(tmp_path):
    jlbench(tmp_path, "paper", "scale=smoke")
    table = pd.read_csv(tmp_path / "results/paper/claims.csv")
    theorems = {f"Theorem {number}" for number in (1, 2, 3, 4, 9, 21, 23, 24, 25)}
    assert set(table.claim.str.partition(":")[0]) == theorems | {
        "Lemma 12",
        "Lemma 19",
        "Lemma 22",
        "Section 3",
    }
    assert ((table.low <= table.measured) & (table.measured <= table.high)).all()
    assert (table[table.claim.str.contains("certified")].low >= 1).all()
    for name in EXPERIMENTS:
        assert (tmp_path / f"results/paper/{name}.tex").exists()
        assert (tmp_path / f"plots/paper/{name}.pdf").exists()


def test_the_reference_run_rebuilds_with_no_trial(tmp_path):
    (tmp_path / "results/paper").mkdir(parents=True)
    for name in ("manifest.json", "cells.parquet", "trials.parquet"):
        shutil.copy(ROOT / "results/paper" / name, tmp_path / "results/paper")
    jlbench(tmp_path, "plot")
    rebuilt, committed = (
        pd.read_csv(root / "results/paper/claims.csv") for root in (tmp_path, ROOT)
    )
    pd.testing.assert_frame_equal(rebuilt, committed, atol=1e-9)
    assert not (tmp_path / "results/.cache").exists()
