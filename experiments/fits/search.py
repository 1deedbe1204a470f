"""One search for every fit: a constant at a time, checked on cases that it has not seen."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from harness.analysis.frames import Record

Constants = Mapping[Any, float]
# The error in each of some cases, with these constants. The cases and the noise follow the seed.
Errors = Callable[[Constants, int], list[float]]
_WORTHWHILE = 0.995  # A smaller gain is within the noise of a few trials.
_MOST_MOVES = 3


def refitted(what: str, shipped: Constants, errors: Errors, factor: float) -> Iterator[Record]:
    """Move each constant by `factor` while that lowers the geometric mean of the errors."""

    def loss(constants: Constants, seed: int = 0) -> float:
        return float(np.exp(np.mean(np.log(errors(constants, seed)))))

    best, least = dict(shipped), loss(shipped)
    for name, start in shipped.items():
        for move in (factor, 1 / factor):
            for _ in range(_MOST_MOVES):
                tried = {**best, name: best[name] * move}
                if not (found := loss(tried)) < _WORTHWHILE * least:
                    break
                best, least = tried, found
            if best[name] != start:
                break
        yield {"what": what, "constant": str(name), "shipped": start, "refitted": best[name]}
    ratio = 1.0 if best == shipped else loss(best, 1) / loss(shipped, 1)
    yield {"what": what, "constant": "all", "held-out error, refitted over shipped": ratio}
