"""How tables and figures name a problem, a privacy model and an entrant."""

from collections.abc import Sequence

import pandas as pd

from harness.analysis.results import Record, records
from harness.measure.scoring import RECORDS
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
    """The caption, with the run's privacy model if it names none of its own; and which
    mechanisms, if any, were scored on their records."""
    named = any(relation in text for relation in RELATIONS.values())
    added = ["" if named else models(cells), _on_records(cells)]
    return "; ".join([text, *(each for each in added if each and each not in text)])


def _on_records(cells: pd.DataFrame) -> str:
    if "answer_from" not in cells or not (scored := cells.answer_from == RECORDS).any():
        return ""
    if scored[cells.answer_from.notna()].all():
        return "scored on records"
    return f"scored on records: {', '.join(cells.mechanism[scored].unique())}"


def entrant(row: Record, *, with_delta: bool = True) -> str:
    """Its label, and what sets its guarantee apart from the setting's."""
    mark = "†" if row.get("converted_from") else ""
    delta = f" (ε, δ = {row['delta']:g})" if row["delta"] and with_delta else ""
    return f"{row['mechanism']}{mark}{delta}"


def converted(frame: pd.DataFrame) -> set[str]:
    """The mechanisms whose guarantee was converted from another kind of budget."""
    known = frame.dropna(subset="converted_from")
    return set(known.mechanism[known.converted_from.astype(bool)])


def dagger(frame: pd.DataFrame) -> str:
    if not converted(frame):
        return ""
    return " † marks a guarantee that was converted from another kind of budget."


def only_delta(frame: pd.DataFrame) -> str:
    deltas = frame.delta.unique()
    return f", δ = {deltas[0]:g}" if len(deltas) == 1 and deltas[0] > 0 else ""


def told_apart(settings: Sequence[pd.DataFrame], varied: str = "") -> tuple[str, list[str]]:
    """What these settings share, and the least that tells each from the others."""

    def parts(rows: pd.DataFrame) -> Record:
        row = records(rows.head(1))[0]
        workload, _, data = row["title"].partition(", ")
        sizes = problem_title(row).rpartition("; ")[2].split(", ")
        found = {
            "workload": workload if rows.title.nunique() == 1 else row["workload"],
            "data": data,
            "rho" if row["rho"] else "epsilon": budget(row),
            "n": f"n = {row['n']:,}",
            "universe": sizes[1],
            "k": sizes[0],
            "neighbours": RELATIONS[row["neighbours"]],
        }
        moving = {varied, *(size for size in ("k", "universe") if rows[size].nunique() > 1)}
        return {key: text for key, text in found.items() if key not in moving}

    described = list(map(parts, settings))
    keys = list(dict.fromkeys(key for each in described for key in each))
    differing = [key for key in keys if len({each.get(key) for each in described}) > 1]
    needed: list[str] = []
    for key in differing:
        before, after = (
            {tuple(map(each.get, some)) for each in described} for some in (needed, [*needed, key])
        )
        if len(after) > len(before) or key in ("epsilon", "rho"):
            needed.append(key)
    shared = "; ".join(described[0][key] for key in keys if key not in differing)
    return shared, [", ".join(each[key] for key in needed if key in each) for each in described]
