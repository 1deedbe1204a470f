"""From the `dataset` config to a dataset family, reading any file that it names."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from harness.measure.identity import array_digest, digest
from harness.problems import datasets
from harness.problems.plugins import find_plugin
from harness.readers import sheets
from harness.readers.domains import Column, read_domain
from harness.readers.matrices import read_numbers
from harness.readers.tables import Table, position
from harness.readers.text import Intake
from mechanisms.checks import one_of, positive, whole
from mechanisms.errors import InputError
from mechanisms.workloads import Workload

_BUNDLED = Path(__file__).parents[1] / "data"
_OPTIONS = {
    "hard": ("max_support", "ratio"),
    "hadamard": (),
    "uniform": (),
    "zipf": ("exponent",),
    "population": ("rank",),
    "table": ("path", "domain", "columns", "bound", *sheets.OPTIONS),
    "histogram": ("path", "bins", "row_labels", *sheets.OPTIONS),
}


@dataclass(frozen=True)
class Data:
    name: str
    title: str
    # Called once the workload has passed its size check, so that a refusal never waits on a read.
    load: Callable[[], tuple[datasets.Family, str]]
    sizes: Sequence[int] | None = None  # of each column, where the data fixes the universe


def split_config(
    key: str, config: Mapping[str, Any], known: Mapping[str, Sequence[str]]
) -> tuple[str, dict[str, Any]]:
    """A group's name and its options, with nulls left out."""
    options = {k: v for k, v in config.items() if k != "name" and v is not None}
    if "_target_" in config:
        if "_target_" not in options:
            raise InputError(f"{key}._target_ is required, as in my_file.MyClass")
        return str(config.get("name") or str(config["_target_"]).rpartition(".")[2]), options
    name = one_of(key, config.get("name"), known)
    for option in options:
        owners = [other for other in known if option in known[other]]
        if owners and name not in owners:
            choices = " or ".join(f"{key}={owner}" for owner in owners)
            raise InputError(f"{key}.{option} needs {choices}, not {key}={name}")
        one_of(f"option of {key}={name}", option, known[name])
    return name, options


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def resolve_data(
    config: Mapping[str, Any], workload: Mapping[str, Any], intake: Intake, folders: Sequence[Path]
) -> Data:
    name, options = split_config("dataset", config, _OPTIONS)
    family: datasets.Family
    if "_target_" in options:
        plugin = find_plugin(options.pop("_target_"), folders)
        intake.hashes[plugin.target] = plugin.digest
        custom = datasets.Custom(name, plugin, options)
        return Data(name, name, lambda: (custom, digest(name, plugin.digest, options)))
    if name == "table":
        return _table(options, workload, intake)
    if name == "histogram":
        return _histogram(options, intake)
    if name == "hard":
        checked = {
            k: whole(f"dataset.{k}", v, least=1 + (k == "ratio")) for k, v in options.items()
        }
        family = datasets.Hard(**checked)
    elif name == "population":
        family = datasets.Population(whole("dataset.rank", options.get("rank", 4)))
    elif name == "hadamard":
        family = datasets.Hadamard(bits=0, width=0)  # The workload fills these in.
    else:
        exponent = positive("dataset.exponent", options.get("exponent", 1)) if name == "zipf" else 0
        family = datasets.Zipf(name, exponent)
    return Data(name, f"{name} data", lambda: (family, repr(family)))


def _observed(name: str, data: Any) -> tuple[datasets.Family, str]:
    return datasets.Observed(name, data), array_digest(data)


def _histogram(options: dict[str, Any], intake: Intake) -> Data:
    path = intake.admit("dataset.path", options.get("path"))
    counts = np.atleast_1d(read_numbers(path, intake, "dataset", options).squeeze())
    if counts.ndim != 1:
        raise InputError(
            f"{path} must hold one row or column of counts, not shape {counts.shape};"
            " if its first column names the bins, set dataset.row_labels=true"
        )
    try:
        Workload.from_matrix(np.zeros((1, len(counts)))).checked(counts)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    bins = whole("dataset.bins", options.get("bins", len(counts)))
    if bins > len(counts):
        raise InputError(f"dataset.bins is {bins}, but {path} has only {len(counts)} bins")
    if len(counts) % bins:
        intake.note(f"{bins} does not divide {len(counts)}, so the bins differ in width by one.")
    coarse = np.bincount(np.arange(len(counts)) * bins // len(counts), weights=counts)
    return Data("histogram", path.name, lambda: _observed("histogram", coarse), [bins])


def _table(options: dict[str, Any], workload: Mapping[str, Any], intake: Intake) -> Data:
    bundled = "path" not in options
    if bundled:
        path = intake.admit("dataset.path", _BUNDLED / "randhie.csv", shown_as="randhie.csv")
    else:
        path = intake.admit("dataset.path", options["path"])
    declared = None
    if "domain" in options:
        declared = read_domain(intake.admit("dataset.domain", options["domain"]), intake)
    elif bundled:
        declared = read_domain(_BUNDLED / "randhie-domain.json", intake)
    columns = [str(name) for name in as_list(options["columns"])] if "columns" in options else None
    if columns == []:
        raise InputError("dataset.columns is empty")
    table = Table(path, intake, options, columns or (list(declared) if declared else None))
    shown = ", ".join(table.names) if len(table.names) <= 6 else f"{len(table.names)} columns"
    title = f"{'RAND HIE' if bundled else path.name} ({shown})"
    if workload.get("name") in ("second_moments", "covariance"):
        rows = cache(lambda: _observed("table", _numeric(table, path, options, workload, intake)))
        return Data("table", title, rows, [0] * len(table.names))
    if "bound" in options:
        raise InputError("dataset.bound applies to second_moments and covariance workloads only")
    domain: list[Column]
    if declared:
        values = list(declared.values())
        domain = [values[position(name, list(declared), "the domain file")] for name in table.names]
    else:
        domain = table.infer_domain()
    if len(domain) > 1 and workload.get("name") in ("file", "prefix", "ranges", None):
        intake.note(f"Elements are ordered by {', '.join(table.names)}; the last varies fastest.")
    as_rows = workload.get("name") == "two_way_marginals"
    load = cache(
        lambda: _observed("table", table.rows(domain)[1] if as_rows else table.counts(domain))
    )
    return Data("table", title, load, [column.size for column in domain])


def _numeric(
    table: Table, path: Path, options: dict[str, Any], workload: Mapping[str, Any], intake: Intake
) -> Any:
    if "bound" not in options:
        raise InputError("dataset.bound is required: a public bound on each row's l2 length")
    bound = positive("dataset.bound", options["bound"])
    lines, rows = table.rows(None)
    rows /= bound
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    outside = np.flatnonzero(lengths > 1 + 1e-6)
    if len(outside) and not workload.get("clip"):
        raise InputError(
            f"{path}, row {lines[outside[0]]}: its length {lengths[outside[0]] * bound:.6g} is over"
            f" dataset.bound={bound:g}; raise the bound, or set workload.clip=true"
        )
    if len(outside):
        intake.note(f"{len(outside):,} rows were clipped; errors are against the clipped rows.")
    if not math.isclose(bound, 1):
        intake.note(f"Rows were divided by {bound:g}: multiply errors by {bound**2:g} to undo it.")
    rows /= np.maximum(lengths, 1)[:, None]
    return rows
