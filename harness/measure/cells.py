"""The unit of work, and what comes back from it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from harness.measure.identity import code_digest, digest
from harness.problems.datasets import Family
from harness.problems.plugins import Plugin
from mechanisms.workloads import Workload


@dataclass(frozen=True)
class Problem:
    """A workload and a dataset family. Seeds are hashed from the workload's identity."""

    workload: Workload
    identity: str
    family: Family


@dataclass(frozen=True)
class Entrant:
    """A built-in mechanism or a plug-in, with its options."""

    name: str
    options: dict[str, Any]
    plugin: Plugin | None = None

    @property
    def identity(self) -> list[Any]:
        return [self.plugin.digest if self.plugin else self.name, self.options]

    def build(self, workload: Workload, n: int, epsilon: float, rng: Generator) -> Any:
        from mechanisms.registry import create

        public: dict[str, Any] = {"n": n, "epsilon": epsilon, "rng": rng}
        if self.plugin:
            return self.plugin.load()(workload, **public, **self.options)
        return create(self.name, workload, **public, **self.options)


@dataclass(frozen=True)
class Cell:
    """`labels` name the cell in tables. Everything else decides its numbers, and keys the cache."""

    kind: str
    problem: str | None
    settings: dict[str, Any]
    labels: dict[str, Any]
    entrant: Entrant | None = None

    @cached_property
    def key(self) -> str:
        entrant = self.entrant and self.entrant.identity
        return digest(code_digest(), self.kind, self.problem, self.settings, entrant)

    def describe(self) -> str:
        shown = ("mechanism", "workload", "k", "universe", "d", "n", "epsilon")
        parts = [f"{key}={self.labels[key]}" for key in shown if self.labels.get(key) is not None]
        return " ".join(([] if self.kind == "trials" else [self.kind]) + parts)


@dataclass(frozen=True)
class Outcome:
    status: str  # ok, skipped or failed
    reason: str = ""
    facts: dict[str, Any] = field(default_factory=dict)
    trials: dict[str, np.ndarray[Any, Any]] = field(default_factory=dict)
