"""What each question measures, and which tables and figures answer it."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from experiments import field, histograms
from experiments.paper import report as paper
from experiments.published import report as published
from harness.measure.audit.cases import cases
from harness.measure.audit.search import Audit
from harness.plan.entrants import entrants
from harness.plan.planner import Plan, budget_labels
from harness.present import sections
from harness.present.output import Output
from harness.problems.tables import TableChoice, bundled_columns
from mechanisms.support.privacy import Privacy

_POWERFUL = (0.5, 2)  # Below, the two laws differ too little; above, telling events are too rare.


@dataclass(frozen=True)
class Question:
    plan: Callable[[Plan], None]
    present: Callable[[Output], None]
    fixed_view: bool = False  # Its tables have one metric and one unit.


def _plan_sweeps(plan: Plan, *, search: bool = False) -> None:
    config = plan.config
    plan.add_sweep(config, search=search)
    grid = config.grid.model_copy(update=dict.fromkeys(config.grid.sizes()))
    for index, other in enumerate(config.also, start=1):
        plan.add_sweep(config.but(**{"grid": grid, **other}), tag=f"also {index}", search=search)
    if config.audit:
        _plan_audit(plan)


def _plan_census(plan: Plan) -> None:
    chosen = plan.config.dataset
    if isinstance(chosen, TableChoice) and not (chosen.path or chosen.columns or chosen.domain):
        whole = chosen.model_copy(update={"columns": bundled_columns(plan.scope)})
        plan.config = plan.config.model_copy(update={"dataset": whole})
    _plan_sweeps(plan)


def _plan_histograms(plan: Plan) -> None:
    histograms.plan(plan)
    if plan.config.audit:
        _plan_audit(plan)


def _plan_audit(plan: Plan) -> None:
    config, privacies = plan.config, plan.config.privacies
    if not any(_POWERFUL[0] <= each.largest_epsilon <= _POWERFUL[1] for each in privacies):
        axis, shown = ("grid.rho", "ρ = 0.5") if config.grid.rho else ("grid.epsilon", "ε = 1")
        weak = f"The audit has most power near {shown}"
        if plan.problems:
            plan.scope.note(f"{weak}, so it tests that too.")
            budget: dict[str, Any] = {"rho": 0.5} if config.grid.rho else {"epsilon": 1.0}
            privacies.append(Privacy(neighbours=config.neighbours, **budget))
        else:
            plan.scope.note(f"{weak}, so a pass here says little: add that to {axis}.")
    field = itertools.product(entrants(config, plan.scope), privacies, cases())
    tests = [test for test in field if test[2].suits(test[0][1].name)]
    plan.cells += [
        Audit(
            labels={**names, **budget_labels(privacy), "workload": case.name},
            entrant=entrant,
            case=case.name,
            privacy=privacy,
            samples=config.audit_samples,
            # Bonferroni, over at least 200 tests, so that cells stay cached as entrants change.
            risk=config.audit_risk / max(200, len(tests)),
            seed=config.seed,
        )
        for (names, entrant), privacy, case in tests
    ]


QUESTIONS = {
    "errors": Question(_plan_sweeps, sections.errors_first),
    "compare": Question(_plan_sweeps, sections.ranking_first),
    "census": Question(_plan_census, sections.ranking_first),
    "complexity": Question(partial(_plan_sweeps, search=True), sections.complexity),
    "histograms": Question(_plan_histograms, histograms.present),
    "audit": Question(_plan_audit, sections.audit, fixed_view=True),
    "paper": Question(paper.plan, paper.present, fixed_view=True),
    "published": Question(published.plan, published.present, fixed_view=True),
    "field": Question(_plan_sweeps, field.present),
}
