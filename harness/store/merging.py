"""Joins stored runs into one, so that a new mechanism can stand beside older results."""

import json
import math
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import pandas as pd

from harness.problems.identity import digest
from harness.store.runs import FORMAT_VERSION, LABELS, Run
from mechanisms.registry import declarations
from mechanisms.support.errors import InputError

_SWEEPS = {"errors", "compare", "census", "field", "histograms"}
_PROBLEM = ["sweep", "title", "workload", "k", "universe", "d", "family"]
_READING = {"path", "domain", "encoding", "delimiter", "decimal", "name"}  # The hashes cover these.
Cell = dict[str, Any]


def merge(sources: Mapping[str, Run], name: str) -> Run:
    """Where two runs hold the same cell, that of the later one is kept."""
    runs = dict(sorted(sources.items(), key=lambda item: item[1].manifest.get("started", "")))
    question, kept, options = _question(sources), dict[Any, Cell](), dict[str, tuple[str, Any]]()
    problems: dict[Any, tuple[str, Cell]] = {}
    scored: dict[str, tuple[str, str]] = {}  # on its model, or on its records
    for source, run in runs.items():
        cells = run.cells.astype(object).where(run.cells.notna(), None).to_dict("records")
        for cell in cells:
            facts, where = json.loads(cell["facts"]), tuple(cell[key] for key in _PROBLEM)
            if label := cell["mechanism"]:
                first, known = options.setdefault(label, (source, _options(run, label)))
                if known != _options(run, label):
                    raise InputError(
                        f"{label} has other options or code in {source} than in {first}; run one of"
                        f" them under another label, as in 'mechanism.mine={{name:{label}}}'"
                    )
            if label and cell["kind"] == "trials" and cell["status"] == "ok":
                own = facts.get("answer_from", "model")
                first, known = scored.setdefault(label, (source, own))
                if known != own:
                    raise InputError(
                        f"{label} has answer_from={known} in {first} and answer_from={own} in"
                        f" {source}; run one under another label, as in"
                        f" 'mechanism.mine={{name:{label}}}'"
                    )
            first, other = problems.setdefault(where, (source, cell))
            shared = first == source or _same_problem(runs[first], other, run, cell, first, source)
            seeds = f"seed {run.manifest['config']['seed']}"
            facts = {
                "source": source,
                "pairing": seeds if shared else f"{seeds}, {source}",
                **facts,
            }
            cell["facts"], cell["run"] = json.dumps(facts), source
            key = (cell["kind"], *(cell[column] for column in LABELS if column != "log_universe"))
            if key not in kept or _replaces(cell, kept[key], runs):
                kept[key] = cell
    cells = pd.DataFrame(list(kept.values()))
    trials = [
        run.trials[run.trials.cell.isin(cells.cell[cells.run == s])] for s, run in runs.items()
    ]
    manifest = _manifest(sources, name, question, partial=bool((cells.status == "pending").any()))
    return Run(
        manifest, cells.drop(columns="run").astype(LABELS), pd.concat(trials, ignore_index=True)
    )


def _question(sources: Mapping[str, Run]) -> str:
    asked = {name: str(run.manifest["question"]) for name, run in sources.items()}
    kinds = set(asked.values())
    if kinds & {"paper", "published"} or (len(kinds) > 1 and not kinds <= _SWEEPS):
        listed = " and ".join(f"{name} ({question})" for name, question in asked.items())
        raise InputError(f"{listed} cannot be merged: only sweeps merge, or searches, or audits")
    return kinds.pop() if len(kinds) == 1 else "compare"


def _options(run: Run, label: str) -> Any:
    """In full, so that neither a spelling nor a newer release's added option tells two apart."""
    entry = run.manifest["config"]["mechanism"].get(label) or {}
    given = {key: value for key, value in entry.items() if value is not None and key != "delta"}
    if target := given.pop("_target_", None):
        inputs = run.manifest["inputs"]
        return inputs.get(target, inputs.get(label)), given
    declared = declarations()[given.pop("name", label)]
    files = [
        run.manifest["inputs"].get(value) for value in given.values() if isinstance(value, str)
    ]
    return declared.base or declared.name, declared.options(given), list(filter(None, files))


def _same_problem(first: Run, one: Cell, second: Run, other: Cell, *names: str) -> bool:
    """Whether two cells of one title are known to share their queries and data. If they are known
    not to, ranking them together would be wrong, and that is an error."""
    if not one["title"]:  # an audit's own case
        return True
    if one.get("problem") and other.get("problem"):
        same, known = one["problem"] == other["problem"], True
    else:
        ours, theirs = _traces(first, one), _traces(second, other)
        same = all(_close(ours[key], theirs[key]) for key in ours.keys() & theirs.keys())
        observed = one["family"] in ("table", "histogram")
        known = not observed or any(key[0] == "file" for key in ours.keys() & theirs.keys())
    if not same:
        raise InputError(
            f"{' and '.join(names)} both hold {one['title']!r}, but with different queries or data,"
            " so their errors cannot be set side by side"
        )
    return known


def _traces(run: Run, cell: Cell) -> dict[tuple[str, ...], Any]:
    """What an older format keeps of a problem: its geometry, its options and its files' hashes."""
    config, inputs = run.manifest["config"], run.manifest["inputs"]
    geometry = run.cells[(run.cells.kind == "geometry") & (run.cells.status == "ok")]
    found: dict[tuple[str, ...], Any] = {}
    for each in geometry.astype(object).where(geometry.notna(), None).to_dict("records"):
        if all(each[key] == cell[key] for key in _PROBLEM):
            found["diameter",] = json.loads(each["facts"])["diameter"]
            if run.manifest["format_version"] > 1:
                found["width",] = json.loads(each["facts"]).get("width")
    for group in ("workload", "dataset") if not cell["sweep"] else ():
        for key, value in config[group].items():
            if key not in {*_READING, "k", "universe", "d"} and value is not None:
                found[group, key] = value if isinstance(value, list) else [value]
        if isinstance(domain := config[group].get("domain"), str):
            found["domain",] = inputs.get(domain)
    names = {PurePath(path).name: content for path, content in inputs.items()}
    return found | {
        ("file", name): content for name, content in names.items() if name in cell["title"]
    }


def _close(first: Any, second: Any) -> bool:
    numbers = isinstance(first, float) and isinstance(second, float)
    return math.isclose(first, second, rel_tol=1e-6) if numbers else bool(first == second)


def _replaces(new: Cell, old: Cell, runs: Mapping[str, Run]) -> bool:
    if new["status"] != "ok" or old["status"] != "ok":
        return bool(new["status"] == "ok")
    if new["kind"] != "geometry" and new["run"] != old["run"]:
        first, second = (
            (
                json.loads(c["facts"])["pairing"].split(",")[0],
                (runs[c["run"]].trials.cell == c["cell"]).sum(),
            )
            for c in (old, new)
        )
        if first != second:
            raise InputError(
                f"{old['run']} and {new['run']} both hold {new['mechanism']} on"
                f" {new['title'] or new['workload']!r}, with another seed or number of trials;"
                " leave it out of one of them"
            )
    return True


def _manifest(sources: Mapping[str, Run], name: str, question: str, *, partial: bool) -> Cell:
    manifests = [run.manifest for run in sources.values()]
    first, described = manifests[0], ("format_version", "command", "started", "code", "checksums")

    def joined(key: str) -> list[Any]:
        return list({digest(each): each for m in manifests for each in m.get(key, [])}.values())

    entries = {
        label: entry
        for run in sources.values()
        for label, entry in run.manifest["config"]["mechanism"].items()
        if label in set(run.cells.mechanism.dropna())
    }
    config = {**first["config"], "name": name, "question": question, "mechanism": entries}
    if any(m["format_version"] < 3 for m in manifests) and config.get("metric") == "l1":
        config["metric"] = "l2"
    note = (
        f"Merged from {', '.join(sources)}. Trials are paired only where they share their data and"
        " seed, and a cell that several hold comes from the latest."
    )
    return {
        **first,
        "format_version": FORMAT_VERSION,
        "question": question,
        "command": f"jlbench plot 'name=[{','.join(sources)}]' into={name}",
        "status": "partial" if partial else "complete",
        "code": digest([m["code"] for m in manifests]),
        "config": config,
        "sources": [
            {"name": s, **{k: r.manifest.get(k) for k in described}} for s, r in sources.items()
        ],
        "inputs": {path: content for m in manifests for path, content in m["inputs"].items()},
        "notes": [*joined("notes"), note],
        "domains": joined("domains"),
        "searches": joined("searches"),
    }
