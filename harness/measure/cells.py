"""The unit of work, and what comes back from it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from harness.entrants.base import Entrant
from harness.entrants.guard import BadRelease
from harness.problems.families import Family
from harness.problems.identity import code_digest, digest
from mechanisms.support.errors import InputError, NotApplicable
from mechanisms.support.privacy import Privacy
from mechanisms.workloads.base import BaseWorkload


@dataclass(frozen=True)
class Problem:
    """A workload and a dataset family. Seeds are hashed from the workload's identity."""

    workload: BaseWorkload
    identity: str
    family: Family
    redraws: tuple[BaseWorkload, ...] = ()  # other draws of a random workload
    target: int | None = None  # the column that a classifier predicts


@dataclass(frozen=True)
class Outcome:
    status: str  # ok, skipped or failed
    reason: str = ""
    facts: dict[str, Any] = field(default_factory=dict)
    trials: dict[str, np.ndarray[Any, Any]] = field(default_factory=dict)
    files: Sequence[bytes] = ()  # on their way to the cache; the fact `kept` describes them


@dataclass(frozen=True)
class Cost:
    """Rough. Cells with the same `shared` key pay `setup` once, if they run in one process."""

    shared: str
    seconds: float
    setup: float = 0.0
    memory: float = 0.0
    leeway: tuple[float, float] = (0.0, 0.0)  # what the data may add to `seconds`: least, most


@dataclass(frozen=True, kw_only=True)
class Cell(ABC):
    """`labels` name the cell in tables. Its other fields decide its numbers, and key the cache."""

    kind: ClassVar[str]
    labels: dict[str, Any]
    problem: str | None = None

    @abstractmethod
    def measure(self, problem: Any) -> Outcome: ...

    def cost(self) -> Cost:
        return Cost(self.key, 2)

    @cached_property
    def key(self) -> str:
        deciding = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "labels"}
        return digest(code_digest(), self.kind, deciding)

    def describe(self, *also: str) -> str:
        """`also` names further labels to show."""
        shown = ["mechanism", "workload", "k", "universe", "d", "n", "epsilon", "delta", "rho"]
        shown += ["options", *also]
        parts = [f"{key}={self.labels[key]}" for key in shown if self.labels.get(key) is not None]
        return " ".join(
            parts if "mechanism" in self.labels and "n" in self.labels else [self.kind, *parts]
        )

    def run(self, problem: Problem | None) -> Outcome:
        """Measure, and turn whatever goes wrong into the outcome."""
        try:
            return self.measure(problem)
        except NotApplicable as reason:
            return Outcome("skipped", " ".join(str(reason).split()))
        except BaseException as error:  # A plug-in may raise anything, SystemExit included.
            if _wanted_a_matrix(error):
                return Outcome("skipped", "it needs a finite universe, given as a query matrix")
            kind = "" if isinstance(error, BadRelease | InputError) else f"{type(error).__name__}: "
            return Outcome("failed", " ".join(f"{kind}{error}".split()))


@dataclass(frozen=True, kw_only=True)
class EntrantCell(Cell):
    """It runs one entrant, under one privacy model."""

    entrant: Entrant
    privacy: Privacy

    def run(self, problem: Problem | None) -> Outcome:
        with closing(self.entrant):
            outcome = super().run(problem)
        if outcome.status == "failed" and (advice := self.advice()):
            return replace(outcome, reason=f"{outcome.reason.removesuffix('.')}. {advice}")
        return outcome

    def advice(self) -> str:
        return self.entrant.advice(self.privacy)


def _wanted_a_matrix(error: BaseException) -> bool:
    return (
        isinstance(error, AttributeError)
        and error.name == "matrix"
        and isinstance(error.obj, BaseWorkload)
    )
