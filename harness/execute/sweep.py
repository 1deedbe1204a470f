"""A sweep's config, checked and expanded into cells."""

import itertools
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from harness.analysis.complexity import Search
from harness.measure.cells import Cell, Entrant, Problem
from harness.measure.identity import digest
from harness.problems.data_config import Data, as_list, resolve_data
from harness.problems.datasets import Family, Hadamard, Observed
from harness.problems.plugins import find_plugin
from harness.problems.workload_config import Recipe, resolve_workloads
from harness.readers.text import Intake
from mechanisms.checks import one_of, positive, whole
from mechanisms.errors import InputError
from mechanisms.registry import MECHANISMS, check_options

_AXES = ("k", "universe", "d", "n", "epsilon", "alpha", "mechanism")
_SYNTHETIC_ROWS = 1000
_LARGEST_N = 10**15  # Counts stay exact in float64.


@dataclass
class Plan:
    """Cells to measure. Searches ask for more of them, one round at a time."""

    intake: Intake
    folders: Sequence[Path] = ()
    problems: dict[str, Callable[[], Problem]] = field(default_factory=dict)
    cells: list[Cell] = field(default_factory=list)
    searches: list[tuple[Search, Callable[[int], Cell]]] = field(default_factory=list)
    _trials: int = 0

    def entrants(self, config: Mapping[str, Any]) -> dict[str, Entrant]:
        """The mechanisms of grid.mechanism. Each is a built-in or an entry under `mechanism`."""
        declared, found = config.get("mechanism") or {}, {}
        for name, options in declared.items():
            if isinstance(options, Mapping) and not options.keys() & {"name", "_target_"}:
                one_of("mechanism", name, MECHANISMS)
            if not isinstance(options, Mapping | None):
                raise InputError(
                    f"mechanism.{name} must hold options, as in mechanism.jl.dimension=32"
                )
        for label in _axis(config, "mechanism"):
            one_of("mechanism", label, {**MECHANISMS, **declared})
            options = dict(declared.get(label) or {})
            if "_target_" in options:
                plugin = find_plugin(options.pop("_target_"), self.folders)
                self.intake.hashes[plugin.target] = plugin.digest
                found[label] = Entrant(label, options, plugin)
            else:
                name = options.pop("name", label)
                options = {key: value for key, value in options.items() if value is not None}
                check_options(name, options)
                found[label] = Entrant(name, options)
        return found

    def add_sweep(self, config: Mapping[str, Any], *, tag: str = "", search: bool = False) -> None:
        """With `search`, look for the n that reaches each alpha, in place of sweeping grid.n."""
        for axis in config["grid"]:
            one_of("grid axis", axis, _AXES)
            _axis(config, axis, optional=True)
        epsilons = epsilons_of(config)
        alphas = [
            positive("alpha", _number(a)) for a in _axis(config, "alpha", optional=not search)
        ]
        sizes = [_rows(n) for n in _axis(config, "n", optional=True)]
        settings = {
            "trials": whole("trials", config["trials"]),
            "rebuilds": whole("rebuilds", config["rebuilds"], least=2),
            "seed": whole("seed", config["seed"], least=0),
        }
        if search:
            low, high = (
                _rows(config["search"][end], f"search.{end}") for end in ("n_min", "n_max")
            )
            if sizes:
                low, high = min(sizes), max(sizes)
            if low >= high:
                raise InputError(f"the range of n to search, {low} to {high}, is empty")
        elif alphas:
            self.intake.note("grid.alpha has no effect here: only experiment=complexity sweeps it.")
        entrants = self.entrants(config)
        data = resolve_data(config["dataset"], config["workload"], self.intake, self.folders)
        recipes = resolve_workloads(
            config["workload"], config["grid"], data.sizes, self.intake, self.folders
        )
        points = len(alphas) * 10 if search else max(1, len(sizes))
        self._check_size(len(recipes) * len(epsilons) * len(entrants) * points, settings["trials"])
        for recipe in recipes:
            problem, labels, family = self.add_problem(recipe, data, tag)
            own = [family.size if isinstance(family, Observed) else _SYNTHETIC_ROWS]
            if isinstance(family, Observed) and (search or set(sizes) - set(own)):
                self.intake.note(
                    f"{data.title} has {family.size:,} rows; at any other n it is resampled."
                )
            if recipe.universe is None:
                entries = (high if search else max(sizes or own)) * (recipe.d or 1)
                advice = f"use a smaller {'search.n_max' if search else 'grid.n'}"
                self.intake.limits.check(
                    "data_entries", entries, "the entries of a dataset", advice
                )
            for epsilon, (label, entrant) in itertools.product(epsilons, entrants.items()):
                named = {**labels, "epsilon": epsilon, "mechanism": label}
                base = Cell("trials", problem, {**settings, "epsilon": epsilon}, named, entrant)
                if not search:
                    self.cells += [_at(base, n) for n in dict.fromkeys(sizes or own)]
                for alpha in dict.fromkeys(alphas if search else []):
                    cell = _for_alpha(base, alpha)
                    self.searches.append(
                        (Search(cell.labels, alpha, low, high), partial(_at, cell))
                    )

    def add_problem(
        self, recipe: Recipe, data: Data, tag: str
    ) -> tuple[str, dict[str, Any], Family]:
        family, data_identity = data.load()
        if isinstance(family, Hadamard):
            if recipe.name not in ("conjunctions", "two_way_marginals"):
                raise InputError(
                    "dataset=hadamard needs workload=conjunctions or two_way_marginals"
                )
            assert recipe.d and recipe.width
            family = Hadamard(recipe.d, recipe.width)
        key = digest(recipe.identity, data_identity)
        self.problems[key] = lambda: Problem(recipe.build(), recipe.identity, family)
        labels = {
            "sweep": tag,
            "title": f"{recipe.title}, {data.title}",
            "workload": recipe.name,
            "k": recipe.k,
            "universe": recipe.universe,
            "d": recipe.d,
            "family": data.name,
        }
        self.cells.append(Cell("geometry", key, {}, labels))
        return key, labels, family

    def _check_size(self, cells: int, trials: int) -> None:
        total = len(self.cells) + 10 * len(self.searches) + cells
        self._trials += cells * trials
        self.intake.limits.check("cells", total, "the cells of the grid", "sweep fewer values")
        self.intake.limits.check("trials", self._trials, "cells times trials", "use fewer trials")


def epsilons_of(config: Mapping[str, Any]) -> list[float]:
    return list(dict.fromkeys(positive("epsilon", _number(e)) for e in _axis(config, "epsilon")))


def _axis(config: Mapping[str, Any], name: str, *, optional: bool = False) -> list[Any]:
    value = config["grid"].get(name)
    if value is None and optional:
        return []
    if value is None or not as_list(value):
        raise InputError(f"grid.{name} is empty: give it at least one value")
    return list({json.dumps(item, default=repr): item for item in as_list(value)}.values())


def _number(value: Any) -> Any:
    """YAML reads 1e-3 as text."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _rows(value: Any, name: str = "n") -> int:
    n = whole(name, _number(value))
    if n > _LARGEST_N:
        raise InputError(f"{name} must be at most 1e15, not {value!r}")
    return n


def _at(cell: Cell, n: int) -> Cell:
    return replace(cell, settings={**cell.settings, "n": n}, labels={**cell.labels, "n": n})


def _for_alpha(cell: Cell, alpha: float) -> Cell:
    """Algorithm 2 is built for one alpha, so its cells cannot be shared between alphas."""
    entrant = cell.entrant
    assert entrant is not None
    if entrant.plugin or entrant.name != "coarse_jl":
        return cell
    aimed = replace(entrant, options={**entrant.options, "alpha": alpha})
    return replace(cell, entrant=aimed, labels={**cell.labels, "alpha": alpha})
