"""From the `workload` config and the grid to sized recipes, checked before any is built."""

import inspect
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from harness.measure.identity import array_digest, digest
from harness.problems import queries
from harness.problems.data_config import as_list, split_config
from harness.problems.plugins import find_plugin
from harness.readers import sheets
from harness.readers.matrices import read_numbers
from harness.readers.text import Intake
from mechanisms.arrays import Floats
from mechanisms.checks import positive, probability, whole
from mechanisms.errors import InputError
from mechanisms.workloads import FiniteWorkload, Workload

_OPTIONS = {
    "random": ("k", "universe", "seed"),
    "skewed": ("k", "universe", "seed", "decay"),
    "clustered": ("k", "universe", "seed", "clusters", "spread"),
    "conjunctions": ("d", "width"),
    "marginals": ("sizes", "width"),
    "prefix": ("universe",),
    "ranges": ("universe",),
    "identity": ("universe",),
    "second_moments": ("d", "clip"),
    "covariance": ("d", "clip"),
    "two_way_marginals": ("d",),
    "file": ("path", "transpose", "row_labels", *sheets.OPTIONS),
}
_SMALLER = "use a smaller grid.k or grid.universe, fewer dataset.columns, or dataset.bins"


@dataclass(frozen=True)
class Recipe:
    name: str
    title: str
    k: int
    universe: int | None  # None where the workload is not a matrix
    identity: str
    build: Callable[[], Workload]
    d: int | None = None
    width: int | None = None


class Axes:
    """Sizes come from the data if it has any, else from the grid, else from the workload."""

    def __init__(
        self, options: dict[str, Any], grid: Mapping[str, Any], sizes: Sequence[int] | None
    ) -> None:
        self.sizes, self._options = sizes, options
        self.given = {a: grid[a] for a in ("k", "universe", "d") if grid.get(a) is not None}
        self.used: set[str] = set()

    def values(self, axis: str) -> list[int]:
        if self.sizes is not None and axis != "k":
            return [len(self.sizes) if axis == "d" else math.prod(self.sizes)]
        self.used.add(axis)
        key = f"grid.{axis}" if axis in self.given else f"workload.{axis}"
        values = as_list(self.given.get(axis, self._options.get(axis)))
        return list(dict.fromkeys(whole(key, value) for value in values))

    def bits(self) -> list[int]:
        if self.sizes is not None and set(self.sizes) != {2}:
            raise InputError(
                f"this workload needs columns of two values, not {list(self.sizes)};"
                " use workload=marginals"
            )
        if self.sizes is None and "universe" in self.given and "d" not in self.given:
            universes = self.values("universe")
            if any(universe & (universe - 1) for universe in universes):
                raise InputError("grid.universe must hold powers of 2 here; or set grid.d")
            return [universe.bit_length() - 1 for universe in universes]
        return self.values("d")


def resolve_workloads(
    config: Mapping[str, Any],
    grid: Mapping[str, Any],
    sizes: Sequence[int] | None,
    intake: Intake,
    folders: Sequence[Path],
) -> list[Recipe]:
    name, options = split_config("workload", config, _OPTIONS)
    for flag in ("clip", "transpose"):
        if not isinstance(options.get(flag, False), bool):
            raise InputError(f"workload.{flag} must be true or false, not {options[flag]!r}")
    axes = Axes(options, grid, sizes)
    if "_target_" in options:
        recipes = _custom(name, options, axes, intake, folders)
    elif name == "file":
        recipes = [_file(options, intake)]
    elif name in ("second_moments", "covariance", "two_way_marginals"):
        recipes = _moments(name, options, axes, intake)
    elif name in ("conjunctions", "marginals"):
        recipes = _tables(name, options, axes, intake)
    else:
        recipes = _generated(name, options, axes, intake)
    for axis in sorted(axes.given.keys() - axes.used):
        intake.note(
            f"grid.{axis} has no effect on workload={name} here: its size is already fixed."
        )
    for recipe in recipes:
        if sizes is not None and recipe.universe not in (None, math.prod(sizes)):
            raise InputError(
                f"the workload has {recipe.universe:,} columns but the data's universe has"
                f" {math.prod(sizes):,} elements; see workload.transpose and dataset.bins"
            )
    return recipes


def _frozen(make: Callable[[], Floats]) -> Workload:
    matrix = make()
    matrix.flags.writeable = False  # Nothing else holds it, so it need not be copied.
    return Workload.from_matrix(matrix)


def _generated(name: str, options: dict[str, Any], axes: Axes, intake: Intake) -> list[Recipe]:
    makers: list[tuple[int, int, partial[Floats]]]
    if name in ("prefix", "ranges", "identity"):
        makers = [
            (u * (u + 1) // 2 if name == "ranges" else u, u, partial(getattr(queries, name), u))
            for u in axes.values("universe")
        ]
    else:
        extra: list[Any] = [whole("workload.seed", options.get("seed", 0), least=0)]
        if name == "skewed":
            extra.append(positive("workload.decay", options.get("decay")))
        if name == "clustered":
            extra.append(whole("workload.clusters", options.get("clusters")))
            extra.append(probability("workload.spread", options.get("spread")))
        make = queries.random_signs if name == "random" else getattr(queries, name)
        shapes = itertools.product(axes.values("k"), axes.values("universe"))
        makers = [(k, u, partial(make, k, u, *extra)) for k, u in shapes]
    for k, universe, _ in makers:
        intake.limits.check_matrix(k, universe, _SMALLER)
    return [
        Recipe(name, f"{name} queries", k, u, digest(name, make.args), partial(_frozen, make))
        for k, u, make in makers
    ]


def _tables(name: str, options: dict[str, Any], axes: Axes, intake: Intake) -> list[Recipe]:
    width = whole("workload.width", options.get("width", 2))
    shapes: list[Sequence[int]]
    if name == "marginals" and axes.sizes is not None:
        shapes = [axes.sizes]
    elif name == "marginals" and not axes.given.keys() & {"d", "universe"}:
        shapes = [[whole("workload.sizes", size) for size in as_list(options.get("sizes"))]]
    else:
        shapes = [[2] * d for d in axes.bits()]
    recipes = []
    for sizes in shapes:
        d, universe = len(sizes), math.prod(sizes)
        if width > d:
            raise InputError(f"workload.width is {width}, but there are only {d} columns")
        if name == "marginals":
            k, make = queries.marginal_count(sizes, width), partial(queries.marginals, sizes, width)
            advice = "choose fewer dataset.columns, or coarser bins"
        else:
            k, make = math.comb(d, width), partial(queries.conjunctions, d, width)
            advice = "use a smaller d, or workload=two_way_marginals, which never lists the rows"
        intake.limits.check_matrix(k, universe, advice)
        title, identity = f"{width}-way {name}", digest(name, make.args)
        recipes.append(Recipe(name, title, k, universe, identity, partial(_frozen, make), d, width))
    return recipes


def _moments(name: str, options: dict[str, Any], axes: Axes, intake: Intake) -> list[Recipe]:
    two_way = name == "two_way_marginals"
    recipes = []
    for d in axes.bits() if two_way else axes.values("d"):
        intake.limits.check_matrix(d * d, 16, "use a smaller d")
        flags = {} if two_way else {"clip": options.get("clip", False)}
        build = partial(getattr(Workload, name), d, **flags)
        title = "2-way marginals" if two_way else name.replace("_", " ")
        width = 2 if two_way else None
        recipes.append(Recipe(name, title, build().k, None, digest(name, d), build, d, width))
    return recipes


def _ready(name: str, title: str, workload: Workload, intake: Intake) -> Recipe:
    if not isinstance(workload, FiniteWorkload):
        d = getattr(workload, "d", None)
        return Recipe(
            name, title, workload.k, None, digest(type(workload).__name__, d), lambda: workload, d
        )
    intake.limits.check_matrix(workload.k, workload.universe, _SMALLER)
    identity = array_digest(workload.matrix)
    return Recipe(name, title, workload.k, workload.universe, identity, lambda: workload)


def _file(options: dict[str, Any], intake: Intake) -> Recipe:
    path = intake.admit("workload.path", options.get("path"))
    matrix = np.atleast_2d(read_numbers(path, intake, "workload", options))
    workload = _frozen(lambda: matrix.T if options.get("transpose") else matrix)
    return _ready("file", path.name, workload, intake)


def _custom(
    name: str, options: dict[str, Any], axes: Axes, intake: Intake, folders: Sequence[Path]
) -> list[Recipe]:
    plugin = find_plugin(options.pop("_target_"), folders)
    intake.hashes[plugin.target] = plugin.digest
    recipes = []
    try:
        target = plugin.load()
        sized = [axis for axis in axes.given if axis in inspect.signature(target).parameters]
        for values in itertools.product(*map(axes.values, sized)):
            made = target(**{**options, **dict(zip(sized, values, strict=True))})
            made = made() if callable(made) else made
            made = made if isinstance(made, Workload) else Workload.from_matrix(made)
            recipes.append(_ready(name, name, made, intake))
    except Exception as error:
        raise InputError(f"workload {plugin.target}: {type(error).__name__}: {error}") from None
    return recipes
