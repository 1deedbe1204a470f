"""Finds overrides that would be accepted and then ignored."""

from collections.abc import Iterator, Mapping
from typing import Any

from experiments.cli.config import Job

# These questions choose their own workloads, data and sizes.
_FIXED = {
    "paper": ("workload", "dataset", "grid", "search", "also", "include", "audit"),
    "audit": ("workload", "dataset", "grid.k", "grid.universe", "grid.d", "grid.n", "trials"),
}


def notes(job: Job) -> Iterator[str]:
    for key in job.overridden:
        if reason := _why_unused(key, job.config):
            yield f"{key} has no effect: {reason}."


def _why_unused(key: str, config: Mapping[str, Any]) -> str | None:
    question, grid = config["question"], config["grid"]
    group, option = [*key.split("."), ""][:2]
    if key.startswith(_FIXED.get(question, ())):
        return f"jlbench {question} does not use it"
    if group == "search" and question != "complexity":
        return "only experiment=complexity searches"
    if group == "search" and grid.get("n") is not None:
        return "grid.n gives the range"
    if group == "mechanism" and question != "paper" and option not in ("", *grid["mechanism"]):
        return f"{option} is not in grid.mechanism"
    if group == "workload" and "_target_" not in config["workload"]:
        observed = config["dataset"].get("name") in ("table", "histogram")
        if observed and option in ("universe", "d", "sizes"):
            return "the data fixes the universe"
        if option in ("k", "universe", "d") and grid.get(option) is not None:
            return f"grid.{option} replaces it"
    return None
