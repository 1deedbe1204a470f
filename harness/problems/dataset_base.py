"""What every choice of `dataset=` gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from harness.problems.choices import Choice, Scope
from harness.problems.families import Family
from harness.problems.recipes import Recipe, WorkloadChoice
from mechanisms.data.domain import Domain

BUNDLED = Path(__file__).parents[1] / "data"


@dataclass(frozen=True)
class Data:
    title: str
    # Called once the workload has passed its size check, so that a refusal never waits on a read.
    load: Callable[[Recipe], Family]
    sizes: Sequence[int] | None = None  # of each column, where the data fixes the universe
    on_grid: bool = False
    domain: Domain = Domain()  # where it is a table of categories


class DataChoice(Choice):
    def family(self, recipe: Recipe) -> Family:
        raise NotImplementedError

    def resolve(self, workload: WorkloadChoice, scope: Scope) -> Data:
        return Data(f"{self.name} data", self.family)
