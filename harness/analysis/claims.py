"""What each entrant guarantees, and on whose word."""

from collections.abc import Mapping, Sequence
from typing import Any

from harness.analysis.frames import BUDGET, Record, key_of
from harness.entrants.base import BUILT_IN, FILE, PLUG_IN

NOT_STATED = "not stated"
_MODEL = [*BUDGET, "neighbours"]


def with_guarantee(cell: Record, entries: Mapping[str, Any]) -> Record:
    """A finished cell. `entries` is the run's config of mechanisms, which tells an origin that
    was not stored."""
    facts, entry = cell["facts"], entries.get(cell["mechanism"]) or {}
    origin = facts.get("origin", PLUG_IN if "_target_" in entry else BUILT_IN)
    return cell | {"origin": origin, "guarantee": _guarantee(cell | facts, origin)}


def _guarantee(row: Record, origin: str) -> str:
    if row.get("claims_nothing") or not (row["epsilon"] or row["rho"]):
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


def is_unranked(rows: Any) -> Any:
    """For one row, or each of a DataFrame: whether it is a file, or has no guarantee."""
    return (rows.get("origin") == FILE) | (rows.get("guarantee") == NOT_STATED)


def _has_no_budget(row: Record) -> bool:
    return bool(row["origin"] == FILE and row["guarantee"] == NOT_STATED)


def beside_each_budget(rows: Sequence[Record], problem: Sequence[str]) -> list[Record]:
    """Files that state no budget are shown under every privacy model that their `problem` has."""
    problem = [name for name in problem if name not in _MODEL]
    budgets: dict[tuple[Any, ...], dict[tuple[Any, ...], None]] = {}
    for row in rows:
        if not _has_no_budget(row):
            budgets.setdefault(key_of(row, problem), {})[key_of(row, _MODEL)] = None
    found = []
    for row in rows:
        shown_at = budgets.get(key_of(row, problem), ()) if _has_no_budget(row) else ()
        found += [row | dict(zip(_MODEL, each, strict=True)) for each in shown_at] or [row]
    return found
