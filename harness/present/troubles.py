"""What went wrong in a run, or was left out of it."""

from collections.abc import Iterator

from harness.analysis.frames import groups
from harness.analysis.results import Results

_MOST_REASONS = 3


def troubles(results: Results) -> Iterator[str]:
    """What a reader of these results must be told, wherever they are shown."""
    cells, config = results.cells, results.run.manifest["config"]
    # A mechanism that fits some audit cases need not fit them all.
    skipped = cells[(cells.status == "skipped") & (cells.kind != "audit")]
    unasked = skipped.mechanism.isin(
        set(config.get("suggested", ())) - set(config.get("include", ()))
    )
    grouped = skipped[
        unasked
        if skipped.mechanism[~unasked].nunique() <= _MOST_REASONS
        else skipped.mechanism.notna()
    ]
    if skipped.mechanism.nunique() > _MOST_REASONS and len(grouped):
        skipped = skipped.drop(grouped.index)
        slow = grouped.mechanism[grouped.reason.str.contains("runs it anyway")].unique()
        others = [name for name in grouped.mechanism.unique() if name not in slow]
        if others:
            yield f"Skipped: {', '.join(others)}. The report says why."
        if len(slow):
            yield f"Skipped as slow: {', '.join(slow)}. +mechanism={slow[0]} runs it anyway."
    for shown in (skipped, cells[cells.status == "failed"]):
        for labels, group in groups(shown, ["status", "mechanism", "reason"]):
            name = labels["mechanism"] or group.kind.iloc[0]
            status = labels["status"].capitalize()
            yield f"{status}: {name}, in {len(group)} cell(s): {labels['reason']}"
    unmeasured: dict[tuple[str, str], dict[str, None]] = {}
    for cell in results.finished("trials"):
        for name, reason in cell["facts"].get("unmeasured", ()):
            unmeasured.setdefault((cell["mechanism"], reason), {})[name] = None
    for (mechanism, reason), names in unmeasured.items():
        yield f"Skipped: {', '.join(names)}, for {mechanism}: {reason}."
    for kind in cells.columns.intersection(["doubt", "shortfall"]):
        for labels, group in groups(cells[cells[kind].notna()], ["mechanism"]):
            yield f"Warning: {labels['mechanism']}, in {len(group)} cell(s): {group[kind].iloc[0]}."
    for labels, group in groups(results.poorly_mixed(), ["mechanism"]):
        yield (
            f"Warning: the chains of {labels['mechanism']} mixed poorly in {len(group)} cell(s)"
            f" (ESS down to {group.ess.min():.0f}, R-hat up to {group.rhat.max():.2f});"
            " use more trials."
        )
    for labels, group in groups(results.off_radius(), ["mechanism"]):
        yield (
            f"Warning: the noise of {labels['mechanism']} is off its law in {len(group)} cell(s):"
            f" mean(θ·ξ)/m is {max(group.virial, key=lambda v: abs(v - 1)):.3f}, and should be 1."
            " Below 1 there is too little noise. Do not quote these errors."
        )
    for name in dict.fromkeys(row["mechanism"] for row in results.understated()):
        yield (
            f"Warning: {name} is below the certified lower bound in some cells. Either its worst"
            " dataset is not among those tried, or it is not private; see `jlbench audit`."
        )
