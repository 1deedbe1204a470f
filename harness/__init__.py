"""Measurement. `sweep`, `score`, `load_run` and `open_run` are public; the rest is internal."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from harness.api import load_run, open_run, score, sweep

__all__ = ["load_run", "open_run", "score", "sweep"]


def __getattr__(name: str) -> Any:
    """Loaded on first use, so that workers start without pandas and matplotlib."""
    if name not in __all__:
        raise AttributeError(f"module 'harness' has no attribute {name!r}")
    from harness import api

    return getattr(api, name)
