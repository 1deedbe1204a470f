"""Which error is shown, and in what units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mechanisms.support.arrays import Floats
from mechanisms.support.checks import one_of

# The column of the trials that each metric comes from, and its name.
METRICS = {
    "l2": ("error", "ℓ2 error"),
    "rms": ("error", "RMS error"),
    "l1": ("error_l1", "ℓ1 error"),
    "max": ("error_linf", "ℓ∞ error"),
}
UNITS = ("average", "counts")


@dataclass(frozen=True)
class View:
    metric: str = "l2"
    units: str = "average"

    @staticmethod
    def of(config: Mapping[str, Any], metric: object = None, units: object = None) -> "View":
        """A stored run's own, but for what is given."""
        return View(
            one_of("metric", metric or config.get("metric", "l2"), METRICS),
            one_of("units", units or config.get("units", "average"), UNITS),
        )

    @property
    def column(self) -> str:
        return METRICS[self.metric][0]

    @property
    def name(self) -> str:
        name = METRICS[self.metric][1]
        return f"{name} in counts" if self.units == "counts" else name

    def factor(self, n: Any) -> Any:
        """From averages to these units."""
        return n if self.units == "counts" else 1

    def values(self, errors: Floats) -> Floats:
        """A value for each trial on one dataset, from `column`. Their mean is the metric.

        A root mean square is no mean, so it is replaced by its tangent (the delta method).
        """
        if self.metric != "rms" or not errors.any():
            return errors
        root = math.sqrt(np.mean(errors**2))
        return (root + errors**2 / root) / 2
