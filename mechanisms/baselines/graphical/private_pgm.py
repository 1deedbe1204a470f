"""Private-PGM: McKenna, Sheldon and Miklau, Graphical-model based estimation and inference for
differential privacy. The estimator is that of their `mbi` package."""

import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.random import Generator

from mechanisms.noise.plain import Laplace
from mechanisms.release.base import Mechanism
from mechanisms.support.arrays import Floats
from mechanisms.support.checks import whole
from mechanisms.support.declaration import Declaration, Effort, Task
from mechanisms.support.errors import NotApplicable
from mechanisms.support.privacy import Privacy
from mechanisms.workloads.base import BaseWorkload
from mechanisms.workloads.products import MarginalWorkload

_LARGEST_MODEL = 10**6


class PrivatePGM(Mechanism):
    """Laplace noise on every table, as in `laplace`. Fitting a model to them is post-processing."""

    random_build = False
    costly = True

    def __init__(
        self,
        workload: BaseWorkload,
        *,
        n: int,
        privacy: Privacy,
        rng: Generator,
        iterations: int = 1000,
    ) -> None:
        super().__init__(workload, n=n, privacy=privacy, rng=rng)
        self._iterations = whole("iterations", iterations)
        if not isinstance(workload, MarginalWorkload):
            raise NotApplicable("private_pgm needs workload=marginals")
        if workload.body.width > 1 and workload.universe > _LARGEST_MODEL:
            raise NotApplicable(
                "these tables join all the columns, so its model would have a parameter for each"
                f" element; the limit is {_LARGEST_MODEL:,}"
            )
        if not find_spec("mbi"):
            raise NotApplicable(
                'it needs an extra: in a clone of jlbench, run pip install ".[pgm]"'
            )
        self._body, self.noise = workload.body, Laplace.calibrated(workload.body, privacy)

    def sample_many(self, data: Floats, rng: Generator, size: int) -> Floats:
        noise = self.noise.draw(size, rng) / (self.n * self.epsilon)
        return np.array([self._fitted(each) for each in self.workload.encode(data) + noise])

    def _fitted(self, noisy: Floats) -> Floats:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # On import, it advises settings that suit long fits.
            import jax
            import mbi

        body = self._body
        domain = mbi.Domain([str(column) for column in range(len(body.sizes))], body.sizes)
        cliques = [tuple(map(str, clique)) for clique in body.cliques]
        tables = np.split(noisy, np.cumsum([body.cells(clique) for clique in body.cliques])[:-1])
        with jax.enable_x64():
            measured = list(map(mbi.LinearMeasurement, tables, cliques))
            estimator = mbi.estimation.MirrorDescent()
            model: Any = estimator.estimate(domain, measured, 1.0, iters=self._iterations)
            return np.concatenate([model.project(clique).datavector() for clique in cliques])


def _effort(task: Task) -> Effort:
    if not task.columns or not task.elements or not find_spec("mbi"):
        return Effort()
    return Effort(build=10, release=0.05 + 1e-4 * task.elements)


DECLARATION = Declaration(
    "private_pgm",
    "Private-PGM",
    "Laplace noise on marginals, then the mbi package's estimator; needs the extra pgm",
    PrivatePGM,
    replace_only="its model is fitted to n",
    ranked=True,
    audited=False,
    effort=_effort,
)
