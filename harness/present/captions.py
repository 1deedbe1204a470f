"""How tables and figures name a problem, a privacy model and an entrant."""

import pandas as pd

from harness.analysis.results import Record, records
from mechanisms.support.privacy import ADD_REMOVE, REPLACE

RELATIONS = {REPLACE: "replace-one neighbours", ADD_REMOVE: "add/remove neighbours"}


def problem_title(labels: Record) -> str:
    size = f"d = {labels['d']}"
    if 0 < (labels["universe"] or 0) < 10**12:
        size = f"|X| = {labels['universe']:,}"
    elif labels["workload"] != "two_way_marginals" and labels.get("log_universe"):
        size = f"log|X| = {labels['log_universe']:.1f}"
    return f"{labels['title']}; k = {labels['k']:,}, {size}"


def budget(labels: Record) -> str:
    return f"ρ = {labels['rho']:g} (zCDP)" if labels["rho"] else f"ε = {labels['epsilon']:g}"


def model(labels: Record) -> str:
    return f"{budget(labels)}, {RELATIONS[labels['neighbours']]}"


def models(cells: pd.DataFrame) -> str:
    """The kinds of budget and the relations that these cells have."""
    kinds = {
        "ε-DP": cells.epsilon.notna() & ~(cells.delta > 0),
        "(ε, δ)-DP": cells.delta > 0,
        "ρ-zCDP": cells.rho.notna(),
    }
    relations = [
        RELATIONS[row["neighbours"]] for row in records(cells[["neighbours"]].drop_duplicates())
    ]
    budgets = [name for name, used in kinds.items() if used.any()]
    return ", ".join(filter(None, [" and ".join(budgets), " and ".join(relations)]))


def stating(text: str, cells: pd.DataFrame) -> str:
    """The caption, with the run's privacy model if it names none of its own."""
    if any(relation in text for relation in RELATIONS.values()) or not (stated := models(cells)):
        return text
    return f"{text}; {stated}"


def entrant(row: Record) -> str:
    """Its label, and what sets its guarantee apart from the setting's."""
    marks = [f"ε, δ = {row['delta']:g}"] if row["delta"] else []
    if row.get("converted_from"):
        marks.append("converted")
    return f"{row['mechanism']} ({', '.join(marks)})" if marks else str(row["mechanism"])
