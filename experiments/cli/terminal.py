"""What a run prints."""

from collections.abc import Mapping
from typing import Any

from rich.console import Console

from harness.analysis.results import WORST_CASE_FAMILIES, groups
from harness.execute.costs import batches, estimate
from harness.execute.runner import job_count, wanted_cells
from harness.execute.sweep import Plan
from harness.measure.cells import Outcome
from harness.present.escaping import one_line
from harness.present.output import Output
from harness.present.standard_tables import DETAILS
from harness.store.cache import Cache

PROGRESS = Console(stderr=True)
_CONSOLE = Console(markup=False, highlight=False, emoji=False)
if not _CONSOLE.is_terminal:
    _CONSOLE.width = 160
_MOST_TABLES = 6
_CELLS_FOR_A_SEARCH = 7


def say(message: str) -> None:
    _CONSOLE.print(one_line(message), soft_wrap=True)


def show_results(output: Output) -> None:
    results = output.results
    cells = results.cells
    for table in output.terminal[:_MOST_TABLES]:
        _CONSOLE.line()
        say(table.caption)
        _CONSOLE.print(table.terminal(hidden=DETAILS))
    if len(output.terminal) > _MOST_TABLES:
        say(f"The report has {len(output.terminal) - _MOST_TABLES} more tables.")
    if results.run.manifest["question"] in ("errors", "compare") and cells.n.nunique() > 1:
        say("A ranking above is at the middle n of its sweep. The report has every n.")
    if cells.family.isin(WORST_CASE_FAMILIES).any():
        say("On hard data, each error is the worst one found: a lower estimate of the worst case.")
    # A mechanism that fits some audit cases need not fit them all.
    shown = cells[
        (cells.status == "failed") | ((cells.status == "skipped") & (cells.kind != "audit"))
    ]
    for labels, group in groups(shown, ["status", "mechanism", "reason"]):
        name = labels["mechanism"] or group.kind.iloc[0]
        say(f"{labels['status'].capitalize()}: {name}, in {len(group)} cell(s): {labels['reason']}")
    for labels, group in groups(results.poorly_mixed(), ["mechanism"]):
        say(
            f"Warning: the chains of {labels['mechanism']} mixed poorly in {len(group)} cell(s)"
            f" (ESS down to {group.ess.min():.0f}, R-hat up to {group.rhat.max():.2f});"
            " use more trials."
        )
    for name in dict.fromkeys(row["mechanism"] for row in results.understated()):
        say(
            f"Warning: {name} is below the certified lower bound in some cells. Either its worst"
            " dataset is not among those tried, or it is not private; see `jlbench audit`."
        )
    if results.run.partial:
        missing = int((cells.status == "pending").sum())
        say(
            f"This run is partial: {missing} cell(s) are missing."
            f" Resume: {results.run.manifest['command']}"
        )
    say(f"Tables:  {output.folders['results']}")
    say(f"Figures: {output.folders['plots']}")
    say(f"Report:  {output.folders['results'] / 'report.html'}")


def show_plan(plan: Plan, cache: Cache, config: Mapping[str, Any]) -> None:
    cached: dict[str, Outcome] = {}
    while True:
        cells = {cell.key: cell for cell in wanted_cells(plan, cached, {})}
        found = {key: hit for key in cells.keys() - cached.keys() if (hit := cache.get(key))}
        if not found:
            break
        cached |= found
    for key, cell in cells.items():
        say(f"{'cached' if key in cached else 'to run'}  {cell.describe()}")
    pending, jobs = [cell for key, cell in cells.items() if key not in cached], job_count(config)
    costs = [seconds for seconds, _ in batches(pending, jobs)] or [0.0]
    seconds = 8 + max(sum(costs) / jobs, costs[0])
    if plan.searches and pending:
        seconds += costs[0] * _CELLS_FOR_A_SEARCH * (len(plan.cells) < len(plan.searches))
        say(f"Each search goes on to choose about {_CELLS_FOR_A_SEARCH} cells in all.")
    memory = 300e6 + sum(sorted(estimate(cell).memory for cell in pending)[-jobs:])
    time = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
    say(
        f"{len(cells)} cells: {len(cached)} cached, {len(pending)} to run. Rough time {time} on"
        f" {jobs} worker(s); rough memory {memory / 1e9:.1f} GB. Nothing was run."
    )
