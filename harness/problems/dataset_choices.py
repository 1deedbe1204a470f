"""The choices of `dataset=`. Each gives a dataset family, reading any file that it names."""

import numpy as np
from pydantic import Field

from harness.problems import families
from harness.problems.choices import Scope, Targeted
from harness.problems.dataset_base import Data, DataChoice
from harness.problems.families import Family
from harness.problems.histograms import Histogram
from harness.problems.recipes import Recipe, WorkloadChoice
from harness.problems.tables import TableChoice
from harness.readers.fields import Positive, Several, Whole
from mechanisms.support.errors import InputError


class Hard(DataChoice):
    """Uniform on s = 1, 2, 4, ... random elements; the worst is reported (Theorem 24)"""

    ratio: Several = 2
    max_support: Whole | None = None

    def family(self, recipe: Recipe) -> Family:
        return families.Hard(self.max_support, self.ratio)


class Hadamard(DataChoice):
    """The hard datasets for conjunctions (Theorem 25)"""

    def family(self, recipe: Recipe) -> Family:
        if recipe.name not in ("conjunctions", "two_way_marginals"):
            raise InputError("dataset=hadamard needs workload=conjunctions or two_way_marginals")
        assert recipe.d and recipe.width
        return families.Hadamard(recipe.d, recipe.width)


class Uniform(DataChoice):
    """Independent uniform rows"""

    def family(self, recipe: Recipe) -> Family:
        return families.Zipf(self.name, 0)


class Zipf(DataChoice):
    """Independent rows with Zipf's law"""

    exponent: Positive = 1.0

    def family(self, recipe: Recipe) -> Family:
        return families.Zipf(self.name, self.exponent)


class Population(DataChoice):
    """Fresh samples from a population of known covariance"""

    rank: Whole = 4

    def family(self, recipe: Recipe) -> Family:
        return families.Population(self.rank)


class Custom(DataChoice, Targeted):
    """Your own class or function"""

    def resolve(self, workload: WorkloadChoice, scope: Scope) -> Data:
        family = families.Custom(self.name, scope.plugin(self.target), self.options)
        return Data(self.name, lambda _: family)


class Given(DataChoice):
    """Counts or rows from Python."""

    data: np.ndarray = Field(exclude=True)

    def family(self, recipe: Recipe) -> Family:
        data = recipe.build().checked(self.data)
        # These names seed the resampling, as they do for a file.
        return families.Observed("histogram" if data.ndim == 1 else "table", data)


DATASETS: dict[str, type[DataChoice]] = {
    "hard": Hard,
    "hadamard": Hadamard,
    "uniform": Uniform,
    "zipf": Zipf,
    "population": Population,
    "table": TableChoice,
    "histogram": Histogram,
    "custom": Custom,
}
