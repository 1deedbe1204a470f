"""Is each mechanism as private as it claims?"""

import itertools
from collections.abc import Mapping
from typing import Any

from harness.audit.cases import cases
from harness.execute.sweep import Plan, epsilons_of
from harness.measure.cells import Cell
from harness.present import figures, standard_tables
from harness.present.output import Output
from mechanisms.checks import probability, whole

_HOW_TO_READ = (
    "Each bound comes from an event that was chosen on one sample and tested on a fresh one. A"
    " violation shows that the claim is false. A pass shows only that these small cases and"
    " events found no fault."
)
_POWERFUL = (0.5, 2)  # Below, the two laws differ too little; above, telling events are too rare.


def plan(config: Mapping[str, Any], into: Plan) -> None:
    names, epsilons = [case.name for case in cases()], epsilons_of(config)
    if not any(_POWERFUL[0] <= epsilon <= _POWERFUL[1] for epsilon in epsilons):
        weak = "The audit has most power near ε = 1"
        if config["question"] == "audit":
            into.intake.note(f"{weak}, so a pass here says little: add 1 to grid.epsilon.")
        else:
            into.intake.note(f"{weak}, so it tests that too.")
            epsilons.append(1.0)
    tests = list(itertools.product(into.entrants(config).items(), epsilons, names))
    # Bonferroni, over at least 200 tests, so that cells stay cached when entrants come and go.
    risk = probability("audit_risk", config["audit_risk"]) / max(200, len(tests))
    samples = whole("audit_samples", config["audit_samples"], least=200)
    shared = {"samples": samples, "risk": risk, "seed": whole("seed", config["seed"], least=0)}
    for (label, entrant), epsilon, case in tests:
        labels = {"mechanism": label, "epsilon": epsilon, "workload": case}
        settings = {**shared, "epsilon": epsilon, "case": case}
        into.cells.append(Cell("audit", None, settings, labels, entrant))


def present(output: Output) -> None:
    table = standard_tables.audit(output.results)
    output.section("Privacy audit", _HOW_TO_READ)
    output.table("audit", output.results.audit, [table])
    output.figure("audit", figures.audit_figure(output.results.audit))
    output.terminal.append(table)
