"""What each question measures, and which tables and figures answer it."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from experiments import histograms
from experiments.paper import report as paper
from harness.measure.audit.cases import cases
from harness.measure.audit.search import Audit
from harness.plan.entrants import entrants
from harness.plan.planner import Plan
from harness.present import sections
from harness.present.output import Output

_POWERFUL = (0.5, 2)  # Below, the two laws differ too little; above, telling events are too rare.


@dataclass(frozen=True)
class Question:
    plan: Callable[[Plan], None]
    present: Callable[[Output], None]


def _plan_sweeps(plan: Plan, *, search: bool = False) -> None:
    config = plan.config
    plan.add_sweep(config, search=search)
    grid = config.grid.model_copy(update=dict.fromkeys(config.grid.sizes()))
    for index, other in enumerate(config.also, start=1):
        plan.add_sweep(config.but(**{"grid": grid, **other}), tag=f"also {index}", search=search)
    if config.audit:
        _plan_audit(plan)


def _plan_histograms(plan: Plan) -> None:
    histograms.plan(plan)
    if plan.config.audit:
        _plan_audit(plan)


def _plan_audit(plan: Plan) -> None:
    config, epsilons = plan.config, list(dict.fromkeys(plan.config.grid.epsilon))
    if not any(_POWERFUL[0] <= epsilon <= _POWERFUL[1] for epsilon in epsilons):
        weak = "The audit has most power near ε = 1"
        if plan.problems:
            plan.scope.note(f"{weak}, so it tests that too.")
            epsilons.append(1.0)
        else:
            plan.scope.note(f"{weak}, so a pass here says little: add 1 to grid.epsilon.")
    tests = list(itertools.product(entrants(config, plan.scope), epsilons, cases()))
    plan.cells += [
        Audit(
            labels={**names, "epsilon": epsilon, "workload": case.name},
            entrant=entrant,
            case=case.name,
            epsilon=epsilon,
            samples=config.audit_samples,
            # Bonferroni, over at least 200 tests, so that cells stay cached as entrants change.
            risk=config.audit_risk / max(200, len(tests)),
            seed=config.seed,
        )
        for (names, entrant), epsilon, case in tests
    ]


QUESTIONS = {
    "errors": Question(_plan_sweeps, sections.errors_first),
    "compare": Question(_plan_sweeps, sections.ranking_first),
    "complexity": Question(partial(_plan_sweeps, search=True), sections.complexity),
    "histograms": Question(_plan_histograms, histograms.present),
    "audit": Question(_plan_audit, sections.audit),
    "paper": Question(paper.plan, paper.present),
}
