"""DPBench's comparison: many histograms, at several sizes, and who is best on them overall.

Hay, Machanavajjhala, Miklau, Chen and Zhang, Principled Evaluation of Differentially Private
Algorithms using DPBench.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from harness.analysis.metrics import View
from harness.analysis.results import BUDGET, SETTING, Record, groups, records
from harness.plan.planner import Plan
from harness.present import captions, figures, sections, style
from harness.present.escaping import figure_text
from harness.present.output import Output
from harness.present.style import ShownFigure
from harness.present.tables import Table
from harness.problems.histograms import Histogram, HoldsRecords, Visits
from harness.readers.matrices import SUFFIXES
from mechanisms.support.errors import InputError

_REGRET = (
    "Regret is the geometric mean, over histograms, n and budgets, of a mechanism's error over the"
    " least error of any mechanism with no δ there. It is relative to this field of entrants. One"
    " that was skipped in some settings is averaged over the rest, and cannot be compared with the"
    " others."
)


def plan(plan: Plan) -> None:
    config, chosen = plan.config, plan.config.dataset
    if not isinstance(chosen, Histogram):
        raise InputError(f"experiment=histograms needs dataset=histogram, not {chosen.name}")
    each: list[Histogram]
    if chosen.path is None:
        states = (None, "excellent", "good", "fair", "poor")
        each = [Visits(name="histogram", health=state, bins=chosen.bins) for state in states]
    elif (folder := Path(chosen.path).expanduser()).is_dir():
        files = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
        wanted = [path for path in files if path.is_file() and path.suffix.lower() in SUFFIXES]
        if not wanted:
            raise InputError(f"{folder} holds no histogram ({', '.join(SUFFIXES)})")
        if others := [path.name for path in files if path not in wanted]:
            plan.scope.note(f"Not read as histograms: {', '.join(others)}.")
        each = [chosen.model_copy(update={"path": str(path)}) for path in wanted]
    else:
        each = [chosen]
    for dataset in each:
        try:
            plan.add_sweep(config.but(dataset=dataset))
        except HoldsRecords as error:
            if dataset is each[-1] and not plan.cells:  # Nothing is left to run.
                raise
            plan.scope.warn(f"Left out: {error}.")


def present(output: Output) -> None:
    ranking = output.results.ranking
    pure = ranking[(ranking.delta == 0) & ranking["rank"].notna()]
    least = pure.groupby(SETTING, dropna=False).score.min().rename("least").reset_index()
    frame = ranking[ranking.audit != "violation"].merge(least, on=SETTING)
    frame = frame.assign(
        axes=frame.d.fillna(1).astype(int),
        histogram=[title.split(", ", 1)[1] for title in frame.title],
        entrant=[captions.entrant(row) for row in records(frame)],
        over=np.log(frame.score.clip(lower=1e-300) / frame.least.clip(lower=1e-300)),
    )
    output.section("Regret", _REGRET)
    for name, found, caption in (
        ("regret", _regrets(frame), "Regret in {} on {}-D histograms"),
        ("winners", _winners(frame), "The least regret in {} at each size, on {}-D histograms"),
    ):
        table = pd.DataFrame(found, columns=list(found[0]) if found else ["axes"])
        shown = [
            Table.of(
                caption.format(View(output.results.view.metric).name, labels["axes"]),
                records(rows.drop(columns="axes")),
            )
            for labels, rows in groups(table, ["axes"])
        ]
        output.table(name, table, shown)
        for _, rows in groups(table, ["axes"]) if name == "regret" else ():
            best = records(rows)[0]
            output.findings.append(
                f"On {best['axes']}-D histograms, {best['mechanism']} has the least regret,"
                f" {best['regret']:.2f}."
            )
        output.terminal += shown
    output.section("Error by mechanism", folded=True)
    for labels, rows in groups(frame, ["axes"]):
        output.figure(
            f"histograms-{labels['axes']}d", _dots(rows, labels["axes"], output.results.view)
        )
    sections.rankings(output, folded=True)
    sections.summary(output, "Errors", folded=True)
    sections.audit(output)


def _regrets(frame: pd.DataFrame) -> list[Record]:
    found = []
    for labels, field in groups(frame, ["axes"]):
        settings = len(field.drop_duplicates(SETTING))
        rows = [
            {
                **labels,
                "mechanism": entrant["entrant"],
                "regret": float(np.exp(runs.over.mean())),
                "worst ratio": float(np.exp(runs.over.max())),
                "best or tied in": int(((runs["rank"] == 1) & (runs.delta == 0)).sum()),
                "ran in": len(runs),
                "settings": settings,
            }
            for entrant, runs in groups(field, ["entrant"])
        ]
        found += sorted(rows, key=lambda row: (row["ran in"] < settings, row["regret"]))
    return found


def _winners(frame: pd.DataFrame) -> list[Record]:
    found = []
    for labels, field in groups(frame[frame.delta == 0], ["axes", "n", *BUDGET]):
        first, *others = _regrets(field)
        second = others[0] if others else {}
        found.append(
            {
                **{name: value for name, value in labels.items() if name != "rho"},
                "winner": first["mechanism"],
                "regret": first["regret"],
                "best or tied on": f"{first['best or tied in']} of {first['settings']}",
                "runner-up": second.get("mechanism"),
                "its regret": second.get("regret"),
                "rho": labels["rho"],
            }
        )
    return found


def _dots(frame: pd.DataFrame, dimensions: int, view: View) -> ShownFigure:
    order = [row["mechanism"] for row in _regrets(frame)]
    names = list(dict.fromkeys(frame.histogram))
    sizes = list(groups(frame.sort_values([*BUDGET, "n"]), [*BUDGET, "n"]))
    title = f"{frame.workload.iloc[0]} queries on {dimensions}-D histograms"
    columns = min(frame.n.nunique(), 4)
    figure, panels = style.panels(len(sizes), title, columns=columns)
    for axes, (size, rows) in zip(panels, sizes, strict=True):
        for labels, own in groups(rows[rows.score > 0], ["histogram"]):
            index = names.index(labels["histogram"])
            places = own.entrant.map(order.index) + 0.5 * ((index + 0.5) / len(names) - 0.5)
            label = figure_text(labels["histogram"]) if len(names) <= 20 else None
            axes.plot(own.score, places, linestyle="", ms=4, label=label, **style.nth_look(index))
        axes.set_yticks(range(len(order)), map(figure_text, order))
        axes.set_ylim(len(order) - 0.4, -0.6)
        axes.tick_params(labelleft=panels.index(axes) % columns == 0)
        axes.set_title(f"n = {size['n']:,}, {captions.budget(size)}", fontsize=10)
        style.log_axes(axes, figures.error_label(view), None)
    return style.finish(figure, "A dot is one histogram's mean error. Rows are in order of regret.")
