"""Hydra composes each job's config. Jobs run afterwards, once all are known to be valid."""

import os
import re
import shlex
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from experiments.cli.catalogue import CONF, GROUPS
from experiments.cli.overrides import config_folders, for_hydra
from harness.present.escaping import file_name
from mechanisms.checks import one_of
from mechanisms.errors import InputError

_QUIET = ["hydra/job_logging=disabled", "hydra/hydra_logging=disabled"]


@dataclass(frozen=True)
class Job:
    name: str
    config: dict[str, Any]
    command: str
    overridden: list[str]
    folders: list[Path]  # where plug-ins are looked for


def simple_options(arguments: Sequence[str], known: Sequence[str]) -> dict[str, str]:
    options = {}
    for argument in arguments:
        key, equals, value = argument.partition("=")
        if not equals:
            raise InputError(f"{argument!r} is not of the form key=value, as in out=DIR")
        quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
        options[one_of("option", key, known)] = value[1:-1] if quoted else value
    return options


def compose(command: str, arguments: Sequence[str]) -> list[Job]:
    """No job comes back from flags that only print, such as --cfg and --help."""
    folders = config_folders(arguments)
    experiment = [] if command == "run" else [f"experiment={command}"]
    composed: list[tuple[Any, dict[str, str], list[str]]] = []

    @hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")
    def collect(config: DictConfig) -> None:
        state = HydraConfig.get()
        plain = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        composed.append((plain, dict(state.runtime.choices), list(state.overrides.task)))

    with tempfile.TemporaryDirectory() as scratch:
        own = [*_QUIET, f"hydra.sweep.dir='{scratch}'", "hydra.help.app_name=jlbench"]
        argv = ["jlbench", *for_hydra([*experiment, *arguments], folders), *own]
        try:
            with patch.object(sys, "argv", argv), patch.dict(os.environ, HYDRA_FULL_ERROR="1"):
                collect()
        except (HydraException, OmegaConfBaseException, YAMLError, ValueError) as error:
            raise _explained(error) from None

    typed = shlex.join(["jlbench", command, *arguments])
    search = [Path.cwd(), *folders, *(folder.parent for folder in folders)]
    shared = (
        set.intersection(*(set(overrides) for _, _, overrides in composed)) if composed else set()
    )
    jobs: list[Job] = []
    for config, chosen, overrides in composed:
        for group in ("workload", "dataset"):
            if "_target_" in config[group] and chosen[group] != "custom":
                config[group].setdefault("name", chosen[group])
        _gather_mechanisms(config, folders)
        name = str(chosen["experiment"] if config["name"] is None else config["name"])
        if name != file_name(name) or name == "replaced":
            raise InputError(f"name={name!r} cannot name a folder; use letters, digits, - and _")
        swept = [o for o in overrides if o not in shared and not o.startswith("experiment=")]
        name = file_name("-".join([name, *swept]))
        if any(job.name == name for job in jobs):
            name += f"-{len(jobs)}"
        keys = [override.partition("=")[0].lstrip("+~") for override in overrides]
        jobs.append(Job(name, config, typed, keys, search))
    return jobs


def _gather_mechanisms(config: dict[str, Any], folders: Sequence[Path]) -> None:
    """Add `include` to the grid, and load each user's mechanism/NAME.yaml."""

    def listed(value: Any) -> list[Any]:
        return value if isinstance(value, list) else [] if value is None else [value]

    if not isinstance(config["grid"], dict):
        raise InputError("grid must hold axes, as in grid.n=[100,1000]")
    config["grid"]["mechanism"] = listed(config["grid"]["mechanism"]) + listed(config["include"])
    for path in (path for folder in folders for path in sorted(folder.glob("mechanism/*.yaml"))):
        try:
            entry: Any = OmegaConf.to_container(OmegaConf.load(path), resolve=True)
        except (OmegaConfBaseException, YAMLError, ValueError) as error:
            raise InputError(f"{path}: {error}") from None
        for wrapper in ("mechanism", path.stem):
            entry = entry.get(wrapper, entry) if isinstance(entry, dict) else entry
        if not isinstance(entry, dict):
            raise InputError(f"{path} must hold options, as in `_target_: my_file.MyClass`")
        config["mechanism"][path.stem] = {**entry, **(config["mechanism"].get(path.stem) or {})}


def _explained(error: Exception) -> InputError:
    if isinstance(error, OverrideParseException):
        return InputError(
            f"cannot parse {error.override!r}; quote a value that holds special characters, as in"
            " \"key='a b,c'\""
        )
    if unknown := re.search(r"Could not override '([^']+)'", str(error)):
        keys = [*GROUPS, *_keys(OmegaConf.to_container(OmegaConf.load(CONF / "config.yaml")))]
        try:
            one_of("config key", unknown[1], [*keys, "scale", "only", "backend.address"])
        except InputError as nearest:
            return InputError(str(nearest).partition(" (known")[0] + " See `jlbench run --help`.")
        return InputError(f"{unknown[1]} does not apply to this experiment or backend")
    return InputError(re.split(r"\n\s*\n|\n\s*full_key", str(error).strip())[0])


def _keys(node: Any, prefix: str = "") -> Iterator[str]:
    for key, value in node.items():
        if key not in ("defaults", "hydra"):
            yield from (
                _keys(value, f"{prefix}{key}.") if isinstance(value, dict) else [prefix + key]
            )
