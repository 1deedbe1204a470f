"""Expands sweeps into cells."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from harness.analysis.complexity import SKIPPED, Search
from harness.analysis.intervals import Point, headline
from harness.execute.worker import Worker
from harness.measure.cells import Cell, Outcome, Problem
from harness.measure.entrant import Entrant
from harness.measure.probes import Geometry
from harness.measure.trials import Exact, Trials
from harness.plan.entrants import check_records, entrants
from harness.plan.settings import Config, Sweep
from harness.problems.choices import Scope
from harness.problems.families import Family, Observed
from harness.problems.identity import digest
from harness.problems.recipes import Axes, Recipe
from mechanisms.data.domain import Domain
from mechanisms.registry import declarations
from mechanisms.support.errors import InputError
from mechanisms.support.privacy import Privacy
from mechanisms.workloads.base import BaseWorkload

_SYNTHETIC_ROWS = 1000
_CELLS_FOR_A_SEARCH = 10
_FEWEST_TRIALS = 3
_PATIENCE = 90  # seconds, by a rough estimate that is the same on every machine


class Plan:
    """Cells to measure. Searches ask for more of them, one round at a time."""

    def __init__(self, config: Config, folders: Sequence[Path] = ()) -> None:
        self.config, self.scope = config, Scope(config.limits, folders=folders)
        self.problems: dict[str, Callable[[], Problem]] = {}
        self.cells: list[Cell] = []
        self.searches: list[tuple[Search, Callable[[int], Cell]]] = []
        # In each contest, the second cell of the pair whose first cell has the least error is run.
        self.contests: list[list[tuple[Cell, Cell]]] = []
        self._points: dict[str, Point] = {}
        self._domains: dict[str, Domain] = {}  # of each problem's records
        self._trials = 0

    def add_sweep(
        self, sweep: Sweep, *, tag: str = "", search: bool = False, exact: bool = False
    ) -> None:
        """With `search`, look for the n that reaches each alpha, in place of sweeping grid.n.

        With `exact`, take each error's closed form, and draw no release.
        """
        grid, scope = sweep.grid, self.scope
        low, high = (
            (min(grid.n), max(grid.n)) if grid.n else (sweep.search.n_min, sweep.search.n_max)
        )
        if search and not grid.alpha:
            raise InputError("grid.alpha is empty: give it at least one value")
        if search and low >= high:
            raise InputError(f"the range of n to search, {low} to {high}, is empty")
        if search and self.config.units == "counts":
            scope.note("α is an error of the averages, whatever the units.")
        if grid.alpha and not search:
            scope.note("grid.alpha has no effect here: only experiment=complexity sweeps it.")
        # Where slow mechanisms get fewer trials, they are expected, and worth a longer wait.
        patience = _PATIENCE * (10 if sweep.cell_seconds else 1)
        alphas = dict.fromkeys(grid.alpha or ()) if search else {}
        field = list(itertools.product(sweep.privacies, entrants(sweep, scope)))
        check_records(sweep, [(names["mechanism"], each) for _, (names, each) in field], scope)
        each = len(field) * (len(alphas) * _CELLS_FOR_A_SEARCH or len(set(grid.n or [0])))
        for problem, labels, recipe, family in self.add_problems(sweep, tag, each):
            own = family.size if isinstance(family, Observed) else _SYNTHETIC_ROWS
            sizes = dict.fromkeys(grid.n or [own])
            if len(recipe.redraws) >= min([sweep.trials, *sweep.trials_of.values()]):
                raise InputError("workload.draws must be at most the number of trials")
            if isinstance(family, Observed) and (search or sizes.keys() - {own}):
                name = labels["title"].partition(", ")[2]
                scope.note(f"{name} has {own:,} rows; at any other n it is resampled.")
            drawn = not exact and self._can_draw(recipe, [e for _, (_, e) in field], search)
            if drawn and not recipe.size.elements:
                entries = (high if search else max(sizes)) * (labels["d"] or 1)
                advice = f"use a smaller {'search.n_max' if search else 'grid.n'}"
                scope.limits.check("data_entries", entries, "the entries of a dataset", advice)
            for privacy, (names, entrant) in field:
                base = (Trials if drawn else Exact)(
                    labels={**labels, **budget_labels(privacy), **names},
                    problem=problem,
                    entrant=entrant,
                    n=own,
                    privacy=privacy,
                    trials=sweep.trials_of.get(names["mechanism"], sweep.trials) if drawn else 0,
                    rebuilds=sweep.rebuilds,
                    seed=sweep.seed,
                    size=recipe.size,
                    draws=1 + len(recipe.redraws),
                    workload=recipe.identity,
                    answer_from=sweep.answer_from,
                    keep=sweep.keep,
                    domain=self._domains[problem] if sweep.keep else None,
                )
                for n in [] if search else sizes:
                    cell = _at(base, n)
                    if sweep.cell_seconds and names["mechanism"] not in sweep.trials_of:
                        cell = _within(cell, sweep.cell_seconds)
                    self.cells.append(
                        _unless_slow(cell, patience)
                        if names["mechanism"] in sweep.unasked
                        else cell
                    )
                for alpha in alphas:
                    cell = _aimed(base, alpha)
                    self.searches.append(
                        (Search(cell.labels, alpha, low, high), partial(_at, cell))
                    )

    def add_problems(
        self, sweep: Sweep, tag: str, cells_each: int
    ) -> Iterator[tuple[str, dict[str, Any], Recipe, Family]]:
        """Each of the sweep's workloads with its data: a key, labels, its recipe and the data."""
        data = sweep.dataset.resolve(sweep.workload, self.scope)
        with closing(Worker()) as worker:
            self.scope.isolated = partial(worker.call, time_limit=self.config.time_limit)
            recipes = sweep.workload.resolve(
                Axes(sweep.grid.sizes(), data.sizes, data.on_grid, data.domain.names), self.scope
            )
        self._check_size(len(recipes) * cells_each, sweep.trials)
        for recipe in recipes:
            family = data.load(recipe)
            key = digest(recipe.identity, family.identity, data.domain.names)
            self.problems[key] = partial(_problem, recipe, family, data.domain)
            self._domains[key] = data.domain if data.domain.columns else recipe.domain
            labels = {
                "sweep": tag,
                "title": f"{recipe.title}, {data.title}",
                "workload": recipe.name,
                "k": recipe.k,
                "universe": recipe.universe if (recipe.universe or 0) < 2**63 else None,
                "log_universe": recipe.log_universe,
                "d": recipe.d,
                "family": sweep.dataset.name,
                "neighbours": sweep.neighbours,
            }
            if not recipe.too_large:
                self.cells.append(Geometry(labels=labels, problem=key, size=recipe.size))
            yield key, labels, recipe, family

    def wanted(self, outcomes: Mapping[str, Outcome]) -> list[Cell]:
        """The plan's own cells, and those that its searches and contests have reached so far."""
        cells = list(self.cells)

        def point(cell: Cell) -> Point | None:
            cells.append(cell)
            outcome = outcomes.get(cell.key)
            if outcome is None or outcome.status != "ok":
                return SKIPPED if outcome and outcome.status == "skipped" else None
            if cell.key not in self._points:
                self._points[cell.key] = headline(
                    outcome.trials, outcome.facts["sampler"] == "mcmc", self.config.metric
                )
            return self._points[cell.key]

        for search, cell_at in self.searches:
            search.solve(lambda n, at=cell_at: point(at(n)))  # type: ignore[misc]
        for pairs in self.contests:
            points = [point(tuning) for tuning, _ in pairs]
            errors = [found[0] for found in points if found and found != SKIPPED]
            if len(errors) == len(pairs):
                cells.append(pairs[errors.index(min(errors))][1])
        return cells

    def _can_draw(self, recipe: Recipe, field: Sequence[Entrant], search: bool) -> bool:
        """Marginals past the limit get exact errors alone, if every entrant has one."""
        metric = self.config.metric
        if not recipe.lists_errors and metric in ("l1", "max"):
            raise InputError(
                f"metric={metric} would list all {recipe.k:,} answers; use l2 or rms, or fewer bins"
            )
        if not recipe.too_large:
            return True
        known = [name for name, each in declarations().items() if each.closed_form]
        if search or metric in ("l1", "max") or any(e.plugin or e.name not in known for e in field):
            raise InputError(
                f"{recipe.too_large}. The exact RMS error needs no release: for that, enter only"
                f" some of {', '.join(known)}, with metric=rms"
            )
        self.scope.note(f"{recipe.title}: too large to release, so only exact errors are given.")
        return False

    def _check_size(self, cells: int, trials: int) -> None:
        total = len(self.cells) + _CELLS_FOR_A_SEARCH * len(self.searches) + cells
        self._trials += cells * trials
        self.scope.limits.check("cells", total, "the cells of the grid", "sweep fewer values")
        self.scope.limits.check("trials", self._trials, "cells times trials", "use fewer trials")


def budget_labels(privacy: Privacy) -> dict[str, Any]:
    return {"epsilon": privacy.epsilon, "rho": privacy.rho, "neighbours": privacy.neighbours}


def _problem(recipe: Recipe, family: Family, domain: Domain) -> Problem:
    first, *others = (_labelled(build(), domain) for build in (recipe.build, *recipe.redraws))
    return Problem(first, recipe.identity, family, tuple(others))


def _labelled(workload: BaseWorkload, domain: Domain) -> BaseWorkload:
    """With the data's names and labels, unless it splits the universe into other columns."""
    fits = domain.columns and workload.sizes in ((), domain.sizes)
    return workload.labelled(domain) if fits else workload


def _at(cell: Trials, n: int) -> Trials:
    return replace(cell, n=n, labels={**cell.labels, "n": n})


def _within(cell: Trials, seconds: float) -> Trials:
    """With as many of its trials as fit that time, by an estimate that no machine changes."""
    affordable = int(cell.trials * seconds / max(cell.cost().seconds, seconds))
    return replace(cell, trials=min(cell.trials, max(affordable, _FEWEST_TRIALS, cell.draws)))


def _unless_slow(cell: Trials, patience: float) -> Trials:
    cost, name = cell.cost(), cell.labels["mechanism"]
    if (seconds := cost.setup + cost.seconds) <= patience:
        return cell
    time = f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:,.0f} hours"
    return replace(
        cell, skip_reason=f"it would take roughly {time}; +mechanism={name} runs it anyway"
    )


def _aimed(cell: Trials, alpha: float) -> Trials:
    """A mechanism that is built for one alpha cannot share its cells between alphas."""
    entrant = cell.entrant
    if entrant.plugin or not (option := declarations()[entrant.name].aimed_by):
        return cell
    aimed = replace(entrant, options={**entrant.options, option: alpha})
    return replace(cell, entrant=aimed, labels={**cell.labels, "alpha": alpha})
