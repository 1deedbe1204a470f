"""Some work has one method for small inputs and another for large ones. An audit needs both."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_AS_IF_LARGE = ContextVar("as if large", default=False)


def is_small(size: float, limit: float) -> bool:
    return size <= limit and not _AS_IF_LARGE.get()


@contextmanager
def as_if_large() -> Iterator[None]:
    token = _AS_IF_LARGE.set(True)
    try:
        yield
    finally:
        _AS_IF_LARGE.reset(token)
