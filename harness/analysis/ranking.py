"""Ranks and ties, within each setting."""

import math
from collections.abc import Sequence

from harness.analysis.frames import SETTING, Record, key_of
from harness.analysis.summary import Summary
from harness.analysis.view import View

DIFFERENCES = ["difference", "difference_low", "difference_high"]
SCORE_DIFFERENCES = [f"score_{name}" for name in DIFFERENCES]
AUDITED = ["mechanism", "neighbours", "epsilon", "rho"]  # Its swept options share one verdict.
# Two solvers of one problem can differ by 1e-5 of the score in every trial, which is no ranking.
_SAME = 1e-4


def contests(summary: Summary, audits: Sequence[Record], view: View) -> list[list[Record]]:
    """The rows of each setting that have the view's measure, from the best on."""
    verdicts = {key_of(row, AUDITED): row["verdict"] for row in audits}
    violators = {key_of(row, AUDITED[:2]) for row in audits if row["verdict"] == "violation"}
    found: dict[tuple[object, ...], list[Record]] = {}
    for row in (row for row in summary.headlines if not math.isnan(row["score"])):
        violates = key_of(row, AUDITED[:2]) in violators
        audit = "violation" if violates else verdicts.get(key_of(row, AUDITED))
        row = {**row, "audit": audit, "guarantee": _guarantee(row)}
        found.setdefault(key_of(row, [*SETTING, "alpha"]), []).append(row)
    return [
        sorted(rows, key=lambda row: (view.sign * row["score"], row["mechanism"]))
        for rows in found.values()
    ]


def by_guarantee(contest: Sequence[Record], summary: Summary, view: View) -> list[Record]:
    """Each delta is ranked apart. One that failed its audit at any budget gets no rank."""
    valid, rows = [row for row in contest if row["audit"] != "violation"], []
    for delta in sorted({row["delta"] for row in valid}):
        rows += _ranked([row for row in valid if row["delta"] == delta], summary, view)
    return rows + [{**row, "tied": False} for row in contest if row["audit"] == "violation"]


def with_the_pure(contest: Sequence[Record], summary: Summary, view: View) -> list[Record]:
    """A pure mechanism is private at every delta, so it is ranked among those of each.

    `among` is the delta of the contest that a row is in.
    """
    valid, rows = [row for row in contest if row["audit"] != "violation"], []
    for delta in sorted({row["delta"] for row in valid if row["delta"]}) or [0.0]:
        field = [{**row, "among": delta} for row in valid if row["delta"] in (0, delta)]
        rows += _ranked(field, summary, view)
    return rows


def _ranked(field: Sequence[Record], summary: Summary, view: View) -> list[Record]:
    """One shares the rank of the one that leads its group, while their paired difference has 0 in
    its interval."""
    rows = [dict(row) for row in field]
    for place, row in enumerate(rows, start=1):
        best, leader = rows[0], next((r for r in rows[: place - 1][::-1] if r["leads"]), row)
        factor = view.factor(row["n"])
        behind = summary.contrast([row, leader], [view.sign * factor, -view.sign * factor], view)
        row["leads"] = place == 1 or behind[1] > _SAME * abs(row["score"])
        row["rank"], row["tied"] = (place, False) if row["leads"] else (leader["rank"], True)
        leader["tied"] |= row["tied"]
        row["ratio"] = row["error"] / best["error"] if best["error"] else math.nan
        ratio_tells = view.logarithmic and best["score"]
        row["score_ratio"] = row["score"] / best["score"] if ratio_tells else math.nan
        row.update(zip(DIFFERENCES, summary.contrast([row, best], [1, -1], View()), strict=True))
        gap = summary.contrast([row, best], [factor, -factor], view)
        row.update(zip(SCORE_DIFFERENCES, gap, strict=True))
    return rows


def _guarantee(row: Record) -> str:
    if row["rho"]:
        parts = ["ρ-zCDP"]
    else:
        parts = [f"(ε, δ = {row['delta']:g})" if row["delta"] else "pure ε"]
    if row.get("converted_from"):
        parts.append(f"converted from {row['converted_from']}" if row["rho"] else "converted")
    return ", ".join([*parts, "MCMC"] if row["sampler"] == "mcmc" else parts)
