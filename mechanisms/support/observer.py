"""How a caller hears what the library reuses, and how well its chains and solvers do."""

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


class Observer:
    """This one passes warnings on, and ignores the rest."""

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
