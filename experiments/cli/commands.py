"""`run` and `plot`: measure into the store, and present from it."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path
from types import ModuleType

from experiments.cli import terminal, unused
from experiments.cli.config import Job
from harness.analysis.results import Results
from harness.execute.runner import backend_factory, execute
from harness.execute.sweep import Plan
from harness.limits import Limits
from harness.measure.identity import code_digest
from harness.present.output import Output
from harness.readers.text import Intake
from harness.store import provenance, runs
from mechanisms.checks import one_of
from mechanisms.errors import InputError

_QUESTIONS = ("errors", "complexity", "compare", "audit", "paper")


def _question(name: str) -> ModuleType:
    """Each has plan(config, into) and present(output)."""
    return import_module(f"experiments.{one_of('question', name, _QUESTIONS)}")


def run(jobs: Sequence[Job]) -> int:
    plans = [_plan(job) for job in jobs]
    return max([_run(job, plan) for job, plan in zip(jobs, plans, strict=True)])


def _plan(job: Job) -> Plan:
    config = job.config
    for flag in ("dry_run", "audit", "own_curves"):
        if not isinstance(config[flag], bool):
            raise InputError(f"{flag} must be true or false, not {config[flag]!r}")
    for limit in config["limits"]:
        one_of("limit", limit, asdict(Limits()))
    backend_factory(config)
    plan = Plan(Intake(Limits(**config["limits"])), job.folders)
    _question(config["question"]).plan(config, plan)
    for note in unused.notes(job):
        plan.intake.note(note)
    return plan


def _run(job: Job, plan: Plan) -> int:
    out = Path(str(job.config["out"])).expanduser()
    folder = out / "results" / job.name
    for note in plan.intake.notes:
        terminal.say(f"Note: {note}")
    if job.config["dry_run"]:
        terminal.show_plan(plan, runs.cache_of(folder), job.config)
        return 0
    manifest = {
        "question": job.config["question"],
        "command": job.command,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "seed": job.config["seed"],
        "code": code_digest(),
        "versions": provenance.versions(),
        "hardware": provenance.hardware(),
        "inputs": plan.intake.hashes,
        "notes": plan.intake.notes,
        "config": job.config,
        "searches": [asdict(search) for search, _ in plan.searches],
    }
    with runs.locked(folder, terminal.say):
        writer = runs.RunWriter(folder, manifest, terminal.say)
        (out / "plots" / job.name).mkdir(parents=True, exist_ok=True)
        reused, ran = execute(plan, writer, backend_factory(job.config), terminal.PROGRESS)
        terminal.say(f"{job.name}: ran {ran} cells, and reused {reused} from the cache.")
        results = _present(out, job.name)
    entrants = results.cells[results.cells.mechanism.notna()]
    if len(entrants) and (entrants.status == "skipped").all():
        raise InputError("no mechanism of the grid applies to this workload and dataset")
    failed = (results.cells.status == "failed").any() or (
        results.audit.verdict == "violation"
    ).any()
    return int(failed)


def _present(out: Path, name: str) -> Results:
    results = Results(runs.read_run(out / "results" / name))
    output = Output(results, out, name)
    _question(results.run.manifest["question"]).present(output)
    output.write()
    terminal.show_results(output)
    return results


def plot(out: str = ".", name: str | None = None) -> int:
    root = Path(out).expanduser()
    folders = {folder.name: folder for folder in runs.run_folders(root)}
    if not folders:
        raise InputError(f"{root / 'results'} holds no stored run; start with `jlbench run`")
    refusals = []
    for each in [one_of("run", name, folders)] if name else folders:
        folder = folders[each]
        try:
            with runs.locked(folder, terminal.say):
                runs.adopt_unfinished(folder, terminal.say)
                _present(root, each)
        except InputError as refusal:  # One bad run does not hold the others back.
            refusals.append(str(refusal))
    if refusals:
        raise InputError("; ".join(refusals))
    return 0
