"""How a caller hears what the library measures and reuses, and how its chains and solvers do."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Mixing:
    """The diagnostics of one call to a chain. NaN where the chains are too short to tell."""

    ess_fraction: float
    rhat: float
    costly: bool = False  # A draw takes milliseconds even on the smallest body.
    virial: float = math.nan  # the mean of z . grad phi(z) over the rank: 1 under the true law
    virial_error: float = math.nan


Draw = Callable[[Any, Any, Any], Any]  # from exact values, a scale and a generator to an output


@dataclass(frozen=True)
class Step:
    """One use of the data, as a ledger makes it."""

    name: str
    law: str  # laplace, gaussian, selection or partition
    draw: Draw
    values: Any  # exact
    scale: Any  # of the noise: one for all the values, or one for each
    share: float  # of the budget, as the mechanism declares it
    rng: Any
    ledger: type


class Observer:
    """This one takes each step, passes warnings on, and ignores the rest."""

    def take(self, step: Step) -> Any:
        return step.draw(step.values, step.scale, step.rng)

    def shuffled(self, records: Any, rng: Any) -> Any:
        """The order in which a synthesizer gets its records."""
        return rng.permutation(records)

    def compute(self, make: Callable[[], Any]) -> tuple[Any, Any]:
        """A result that a memo will keep, and a receipt that comes back with each reuse."""
        return make(), None

    def reused(self, receipt: Any) -> None:
        pass

    def mixed(self, mixing: Mixing) -> None:
        pass

    def ran_elsewhere(self, waited: float, seconds: float, megabytes: float) -> None:
        """Another process made a release. It took these seconds and this memory, by its own
        measure, while this one `waited`."""

    def fell_short(self, message: str) -> None:
        """A result is in doubt, as when an iteration stops early. It is used all the same."""
        warnings.warn(message, RuntimeWarning, stacklevel=2)

    @contextmanager
    def listening(self) -> Iterator[Self]:
        token = OBSERVER.set(self)
        try:
            yield self
        finally:
            OBSERVER.reset(token)


_DEAF = Observer()
OBSERVER: ContextVar[Observer] = ContextVar("observer", default=_DEAF)
