"""The `jlbench` command: the only code that knows Hydra."""

from experiments.cli.entry import main

__all__ = ["main"]
