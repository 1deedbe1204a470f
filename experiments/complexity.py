"""How many rows does each mechanism need to reach the error alpha?"""

from collections.abc import Mapping
from typing import Any

from experiments import audit, errors
from harness.analysis.results import PROBLEM, groups
from harness.execute.sweep import Plan
from harness.present import figures, standard_tables
from harness.present.output import Output


def plan(config: Mapping[str, Any], into: Plan) -> None:
    errors.plan(config, into, search=True)


def present(output: Output) -> None:
    results = output.results
    own = results.run.manifest["config"]["own_curves"]
    shown = standard_tables.complexity(results.complexity)
    output.section("Sample complexity")
    output.table("complexity", results.complexity, shown)
    output.terminal += shown
    for labels, frame in groups(results.complexity, PROBLEM):
        figure = figures.complexity_figure(labels, frame, results.theory(labels), own=own)
        output.figure(f"complexity-{errors.slug(labels)}", figure)
    output.section("The errors that the search measured", folded=True)
    output.table("summary", results.summary, standard_tables.errors(results.headlines))
    if len(results.audit):
        audit.present(output)
