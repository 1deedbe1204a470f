"""How does the error fall with n?"""

from collections.abc import Mapping
from typing import Any

from experiments import audit, compare
from harness.analysis.results import PROBLEM, Record, groups
from harness.execute.sweep import Plan
from harness.present import figures, standard_tables
from harness.present.output import Output


def plan(config: Mapping[str, Any], into: Plan, *, search: bool = False) -> None:
    into.add_sweep(config, search=search)
    for index, other in enumerate(config["also"]):
        grid = {**config["grid"], "k": None, "universe": None, "d": None}
        into.add_sweep({**config, "grid": grid, **other}, tag=f"also {index + 1}", search=search)
    if config["audit"]:
        audit.plan(config, into)


def present(output: Output) -> None:
    show_errors(output)
    compare.show_ranking(output, folded=True)


def show_errors(output: Output) -> None:
    results = output.results
    own = results.run.manifest["config"]["own_curves"]
    output.section("Error against n")
    output.table("summary", results.summary, standard_tables.errors(results.headlines))
    for labels, frame in groups(results.headlines, PROBLEM):
        figure = figures.errors_figure(labels, frame, results.theory(labels), own=own)
        output.figure(f"errors-{slug(labels)}", figure)


def slug(labels: Record) -> str:
    size = f"x{labels['universe']}" if labels["universe"] else f"d{labels['d']}"
    return f"{labels['workload']}-k{labels['k']}-{size}-{labels['family']}"
