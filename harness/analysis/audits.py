"""A mechanism's verdict, from the bounds that its audit found on each case."""

from typing import Any


def worst_case(cases: list[dict[str, Any]]) -> dict[str, Any]:
    """A claim in epsilon is tested as that, even if it was converted to rho."""

    def budget(case: dict[str, Any]) -> str:
        return "epsilon" if case.get("rho_claimed") is None else "rho"

    def share(case: dict[str, Any], bound: str) -> float:
        return float(
            (case.get(f"{budget(case)}_{bound}") or 0) / (case[f"{budget(case)}_claimed"] or 1e-300)
        )

    worst = max(cases, key=lambda case: share(case, "lower"))
    row = {**worst, "case": worst["workload"]}
    row["verdict"] = "violation" if share(worst, "lower") > 1 else "pass"
    if (halved := f"{budget(worst)}_lower_halved") in worst:
        row[halved] = max(case[halved] or 0 for case in cases)
        row["catches_halved_noise"] = any(share(case, "lower_halved") > 1 for case in cases)
    return row
