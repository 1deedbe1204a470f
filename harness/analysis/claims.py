"""What each entrant guarantees, and on whose word."""

from collections.abc import Mapping, Sequence
from typing import Any

from harness.analysis.frames import BUDGET, Record, key_of
from harness.entrants.base import BUILT_IN, FILE, PLUG_IN

NOT_STATED = "not stated"


def with_guarantee(cell: Record, entries: Mapping[str, Any]) -> Record:
    """A finished cell. `entries` is the run's config of mechanisms, which tells an origin that
    was not stored."""
    facts, entry = cell["facts"], entries.get(cell["mechanism"]) or {}
    origin = facts.get("origin", PLUG_IN if "_target_" in entry else BUILT_IN)
    return cell | {"origin": origin, "guarantee": _guarantee(cell | facts, origin)}


def _guarantee(row: Record, origin: str) -> str:
    if not (row["epsilon"] or row["rho"]):
        return NOT_STATED
    if row["rho"]:
        parts = ["ρ-zCDP"]
    else:
        parts = [f"(ε, δ = {row['delta']:g})" if row["delta"] else "pure ε"]
    if row.get("converted_from"):
        parts.append(f"converted from {row['converted_from']}" if row["rho"] else "converted")
    if row["sampler"] == "mcmc":
        parts.append("MCMC")
    return ", ".join(parts if origin == BUILT_IN else [*parts, "claimed"])


def states_nothing(row: Record) -> bool:
    return bool(row["origin"] == FILE and row["guarantee"] == NOT_STATED)


def beside_each_budget(rows: Sequence[Record], problem: Sequence[str]) -> list[Record]:
    """Files that state no budget are shown at every budget that their `problem` has."""
    budgets: dict[tuple[Any, ...], dict[tuple[Any, ...], None]] = {}
    for row in rows:
        if not states_nothing(row):
            budgets.setdefault(key_of(row, problem), {})[key_of(row, BUDGET)] = None
    found = []
    for row in rows:
        shown_at = budgets.get(key_of(row, problem), ()) if states_nothing(row) else ()
        found += [row | dict(zip(BUDGET, each, strict=True)) for each in shown_at] or [row]
    return found
