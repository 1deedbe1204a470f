"""Plans the chosen experiments, and gathers their claims into one table."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from experiments.paper import (
    coarse,
    covariance,
    distortion,
    lower_bounds,
    open_question,
    recursion,
    regimes,
    sketch_size,
    universe,
    width,
)
from experiments.paper.claims import RULES, Claim
from experiments.paper.kit import Planner, Reader
from harness.plan.planner import Plan
from harness.present import sections
from harness.present.output import Output
from harness.present.tables import Table, interval
from harness.readers.fields import listed
from mechanisms.support.checks import one_of, whole
from mechanisms.support.errors import InputError
from mechanisms.support.privacy import REPLACE

# Each module has TITLE, plan(planner), and present(reader), which returns its claims.
EXPERIMENTS = {
    "theorem1": regimes,
    "universe": universe,
    "theorem2": width,
    "theorem9": distortion,
    "theorem21": sketch_size,
    "lemma19": recursion,
    "theorem3": covariance,
    "theorem4": coarse,
    "theorem24": lower_bounds,
    "section3": open_question,
}


def plan(into: Plan) -> None:
    whole("trials", into.config.trials, least=2)
    config = into.config
    if (config.neighbours, config.metric, config.units) != (REPLACE, "l2", "average"):
        raise InputError(
            "the paper's theorems are for replacing a row, and for the l2 error of averages;"
            " leave neighbours, metric and units as they are"
        )
    for name in _chosen(into.config.only):
        EXPERIMENTS[name].plan(Planner(into, name))


def _chosen(only: Any) -> list[str]:
    names = EXPERIMENTS if only is None else listed(only)
    return list(dict.fromkeys(one_of("paper experiment", name, EXPERIMENTS) for name in names))


def present(output: Output) -> None:
    results = output.results
    config = results.run.manifest["config"]
    smoke = " At scale=smoke the sizes are too small for the verdicts to mean much."
    front = output.section("Claims", RULES + smoke * (config["scale"] == "smoke"))
    claims = measured_claims(output)
    rows = [
        {
            "claim": c.claim,
            "kind": c.kind,
            "predicted": c.predicted,
            "measured": round(c.measured, 6) + 0.0,
            "95% interval": interval(c.low, c.high),
            "verdict": c.verdict,
        }
        for c in claims
    ]
    table = Table.of("The paper's claims, measured", rows)
    frame = pd.DataFrame(map(asdict, claims), columns=list(Claim.__annotations__))
    output.table("claims", frame, [table], section=front)
    output.terminal.append(table)
    sections.summary(output, "Every error measured", folded=True)


def measured_claims(output: Output) -> list[Claim]:
    """Each experiment adds its section. A stored run may be from before an experiment existed."""
    cells, found = output.results.cells, []
    for name in _chosen(output.results.run.manifest["config"]["only"]):
        experiment, own = EXPERIMENTS[name], cells[cells.sweep.str.startswith(f"{name}/")]
        if (own.status != "ok").any():
            output.section(
                experiment.TITLE, "Some of its cells are missing, so it gives no verdict."
            )
        elif len(own):
            output.section(experiment.TITLE, " ".join(str(experiment.__doc__).split()))
            found += experiment.present(Reader(output, name))
    return found
