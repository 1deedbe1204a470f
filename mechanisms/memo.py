"""Reuse of costly results that are pure functions of a seed.

Noise does not depend on the data, n or epsilon. A caller that passes equally seeded generators
would get equal samplers and equal draws anyway; a memo only makes the repeats free.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from mechanisms.compiled import clock

Value = TypeVar("Value")


@dataclass
class Ledger:
    """What happened inside `recording()`: time that memos saved, and how well chains mixed."""

    seconds_saved: float = 0.0
    costly: bool = False  # Some chain takes milliseconds for a draw even on the smallest body.
    # If this is a set, a result counts as saved once at most, as if the memos had started empty.
    seen: set[Hashable] | None = None
    ess_fractions: list[float] = field(default_factory=list)
    rhats: list[float] = field(default_factory=list)


_LEDGER: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def recording(*, each_once: bool = False) -> Iterator[Ledger]:
    ledger = Ledger(seen=set() if each_once else None)
    token = _LEDGER.set(ledger)
    try:
        yield ledger
    finally:
        _LEDGER.reset(token)


def current_ledger() -> Ledger:
    return _LEDGER.get() or Ledger()


class Memo:
    """Keeps the most recently used results."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._entries: OrderedDict[Hashable, tuple[Any, float]] = OrderedDict()

    def seeded(self, key: Hashable, rng: Generator, make: Callable[[Generator], Value]) -> Value:
        """Take one seed from `rng`, and return `make` run on a generator with that seed."""
        seed = tuple(int(word) for word in rng.integers(2**63, size=2))
        ledger = current_ledger()
        if (key, seed) in self._entries:
            self._entries.move_to_end((key, seed))
            if (id(self), key, seed) not in (ledger.seen or ()):
                ledger.seconds_saved += self._entries[key, seed][1]
        else:
            start = clock() + ledger.seconds_saved
            made = make(np.random.default_rng(seed))
            self._entries[key, seed] = made, clock() + ledger.seconds_saved - start
            if len(self._entries) > self._capacity:
                self._entries.popitem(last=False)
        if ledger.seen is not None:
            ledger.seen.add((id(self), key, seed))
        value: Value = self._entries[key, seed][0]
        return value
