"""Rewrites what people type into what Hydra's grammar accepts."""

import re
from collections.abc import Sequence
from pathlib import Path

from experiments.cli.catalogue import GROUPS, choices
from mechanisms.checks import one_of
from mechanisms.errors import InputError

_PATHS = ("out", "workload.path", "dataset.path", "dataset.domain")
_TEXTS = ("name", "sheet", "delimiter", "decimal")
_OVERRIDE = re.compile(r"([+~]*)([\w.@/-]+)=(.*)", re.DOTALL)


def config_folders(arguments: Sequence[str]) -> list[Path]:
    found = [a.partition("=")[2] for a in arguments if a.startswith("--config-dir=")]
    found += [
        b for a, b in zip(arguments, arguments[1:], strict=False) if a in ("--config-dir", "-cd")
    ]
    for folder in found:
        if not Path(folder).is_dir():
            raise InputError(f"--config-dir: {folder} is not a folder")
    return [Path(folder).resolve() for folder in found]


def for_hydra(arguments: Sequence[str], folders: Sequence[Path]) -> list[str]:
    """Flags first, then overrides: Hydra's parser takes only one run of those."""
    sweeping = bool({"-m", "--multirun"} & set(arguments))
    flags: list[str] = []
    overrides = []
    keys = {match[2] for argument in arguments if (match := _OVERRIDE.fullmatch(argument))}
    if {"mechanism", "grid.mechanism"} <= {argument.partition("=")[0] for argument in arguments}:
        raise InputError("mechanism= and grid.mechanism= set the same list; give only one of them")
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        takes_value = previous in (
            "--config-dir",
            "-cd",
            "--cfg",
            "-c",
            "--package",
            "-p",
            "--info",
            "-i",
        )
        if argument.startswith("-") or (takes_value and previous not in ("--info", "-i")):
            flags.append(argument)
        elif match := _OVERRIDE.fullmatch(argument):
            overrides.append(_rewritten(match[1], match[2], match[3], sweeping, folders))
        elif takes_value or argument.startswith("~"):
            (flags if takes_value else overrides).append(argument)
        elif previous.startswith("--") and previous not in ("--multirun", "--resolve"):
            raise InputError(f"there is no flag {previous}; write {previous[2:]}={argument}")
        else:
            raise InputError(
                f"{argument!r} is not of the form key=value; if a value holds spaces, quote it,"
                ' as in "workload.path=my queries.csv"'
            )
    implied = [
        f"{g}=custom" for g in ("workload", "dataset") if f"{g}._target_" in keys and g not in keys
    ]
    return [*flags, *implied, *overrides]


def _rewritten(prefix: str, key: str, value: str, sweeping: bool, folders: Sequence[Path]) -> str:
    if key in GROUPS:
        own = [path.stem for folder in folders for path in (folder / key).glob("*.yaml")]
        for name in value.split(",") if re.fullmatch(r"[\w.,-]+", value) else []:
            one_of(key, name.removesuffix(".yaml"), [*choices(key), *own])
        return f"{key}={value}"
    if key == "mechanism":
        return f"{'include' if prefix else 'grid.mechanism'}={value}"
    if key.startswith(("mechanism.", "workload.", "dataset.")) and prefix != "~":
        prefix = "++"  # Their options are checked by name later, with better messages.
    plain = not value.startswith(("'", '"')) and value != "null" and "${" not in value
    several = sweeping and "," in value and not Path(value).exists()
    if plain and not several and (key in _PATHS or key.rpartition(".")[2] in _TEXTS):
        value = _quoted(value)
    elif key == "dataset.columns" and plain and not several and not re.search("['\"]", value):
        names = value.removeprefix("[").removesuffix("]").split(",")
        value = f"[{','.join(_quoted(name.strip()) for name in names if name.strip())}]"
    return f"{prefix}{key}={value}"


def _quoted(text: str) -> str:
    """Hydra reads a backslash as an escape only just before a quote."""
    escaped = re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + ("\\'" if m[2] else ""), text)
    return f"'{escaped}'"
