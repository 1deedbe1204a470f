"""`run` and `plot`: measure into the store, and present from it."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from experiments import terminal
from experiments.cli import unused
from experiments.cli.config import Job
from experiments.questions import of_a_merge, question_named
from harness.analysis.results import Results
from harness.analysis.view import UNITS, View
from harness.entrants.scripts.libraries import LIBRARIES
from harness.metrics.catalogue import MEASURES
from harness.plan.planner import Plan
from harness.plan.runner import check_backend, measured
from harness.plan.settings import Config, folder_name
from harness.present.curves import x_axis
from harness.present.output import Output
from harness.present.settings import AXES, FigureSettings
from harness.readers.text import WARNING
from harness.store import runs
from harness.store.formats import Run
from harness.store.labels import AXIS_LABELS, swept_options
from harness.store.merging import merge
from mechanisms.registry import declarations
from mechanisms.support.checks import one_of
from mechanisms.support.errors import InputError


def run(jobs: Sequence[Job]) -> int:
    plans = [_plan(job) for job in jobs]
    return max([_run(plan, job.command) for job, plan in zip(jobs, plans, strict=True)])


def _plan(job: Job) -> Plan:
    check_backend(job.config)
    config, question = job.config, question_named(job.config.question)
    if question.fixed_view:
        config = config.model_copy(
            update={
                key: Config.model_fields[key].get_default(call_default_factory=True)
                for key in unused.FOR_SWEEPS
            }
        )
    question.plan(plan := Plan(config, job.folders))
    _check_figure(plan)
    for note in unused.notes(job):
        plan.scope.note(note)
    return plan


def _check_figure(plan: Plan) -> None:
    """A bad setting must stop the run now, and not once it has been measured."""
    config = plan.config
    labelled = [
        *(cell.labels for cell in plan.cells),
        *(search.labels for search, _ in plan.searches),
    ]
    named = {labels[axis]: None for labels in labelled for axis in AXIS_LABELS if axis in labels}
    for label in config.figure.labels:
        one_of(
            "name in figure.labels",
            label,
            {**declarations(), **LIBRARIES, **config.mechanism, **config.files, **named},
        )
    if config.figure.x:
        options = swept_options(labels.get("options") for labels in labelled)
        one_of("figure.x", config.figure.x, [*AXES, "delta", *options])


def _run(plan: Plan, command: str) -> int:
    config = plan.config
    for note in plan.scope.briefly():
        terminal.say(note if note.startswith(WARNING) else f"Note: {note}")
    if config.dry_run:
        terminal.show_plan(plan)
        return 0
    (config.root / "plots" / config.name).mkdir(parents=True, exist_ok=True)
    with measured(plan, command, terminal.say, progress=sys.stderr.isatty()) as results:
        _present(results, config.root, config.name)
    return int("failed" in set(results.cells.status) or "violation" in set(results.audit.verdict))


def _present(
    results: Results, out: Path, name: str, figure: Mapping[str, Any] | None = None
) -> None:
    output = Output(results, figure)
    question_named(results.run.manifest["question"]).present(output)
    output.write(out, name)
    terminal.show_results(output, out, name)


def _viewed(run: Run, name: str, metric: str | None, units: str | None) -> Results:
    if question_named(run.manifest["question"]).fixed_view and (metric or units):
        terminal.say(f"Note: metric and units have no effect on {name}, whose tables fix them.")
        metric = units = None
    try:
        return Results(run, View.of(run.manifest, metric, units))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def plot(
    out: str = ".",
    name: str | None = None,
    metric: str | None = None,
    units: str | None = None,
    into: str | None = None,
    figure: Mapping[str, Any] | None = None,
) -> int:
    FigureSettings.of({}, figure or {})
    root = Path(out).expanduser()
    folders = {folder.name: folder for folder in runs.run_folders(root)}
    if metric and not folders:  # A stored run could have a measure of its own by that name.
        one_of("metric", metric, MEASURES)
    one_of("units", units or UNITS[0], UNITS)
    if not folders:
        raise InputError(f"{root / 'results'} holds no stored run; start with `jlbench run`")
    listed = [each.strip(" '\"") for each in name.strip("[]").split(",")] if name else folders
    names = [one_of("run", each, folders) for each in dict.fromkeys(listed)]
    if into is not None:
        target = root / "results" / folder_name(into)
        if not name or len(names) < 2 or into in names:
            raise InputError(
                "into= takes a new name, and two or more runs, as in name=[a,b] into=both"
            )
        sources = {each: runs.read_run(folders[each]) for each in names}
        asked = {each: str(run.manifest["question"]) for each, run in sources.items()}
        merged = merge(sources, into, of_a_merge(asked))
        results = _viewed(merged, into, metric, units)
        # A bad setting stops it before anything is stored.
        x_axis(results.headlines, Output(results, figure).settings.x, results.options)
        with runs.locked(target, terminal.say):
            runs.commit(target, merged, terminal.say)
            for note in merged.manifest["notes"][-1:]:
                terminal.say(f"Note: {note}")
            _present(results, root, into, figure)
        return 0
    refusals = []
    for each in names:
        folder = folders[each]
        try:
            with runs.locked(folder, terminal.say):
                runs.adopt_unfinished(folder, terminal.say)
                results = _viewed(runs.read_run(folder), each, metric, units)
                _present(results, root, each, figure)
        except InputError as refusal:  # One bad run does not hold the others back.
            refusals.append(str(refusal))
    if refusals:
        raise InputError("; ".join(refusals))
    return 0
