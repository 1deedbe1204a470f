"""The mechanisms that a sweep names: built-ins, plug-ins in files, and live classes."""

import inspect
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

from harness.measure.entrant import Entrant, plugin_arguments
from harness.measure.guard import BadRelease
from harness.measure.scoring import RECORDS
from harness.plan.settings import Sweep
from harness.problems.choices import Scope
from harness.problems.shipped import ship
from harness.readers.matrices import read_matrix
from mechanisms.noise.strategies.given import is_named, strategy_matrix
from mechanisms.registry import check_options, declarations, declared
from mechanisms.support.checks import one_of
from mechanisms.support.errors import InputError, NotApplicable
from mechanisms.support.privacy import Privacy


def entrants(sweep: Sweep, scope: Scope) -> list[tuple[dict[str, Any], Entrant]]:
    """Each with the labels of its cells. One that takes a delta enters once for each."""
    for label, entry in sweep.mechanism.items():
        if entry is not None and not entry.keys() & {"name", "_target_"}:
            one_of("mechanism", label, declarations())
    for label in (*sweep.labels, *sweep.exclude, *sweep.trials_of):
        one_of("mechanism", label, {**declarations(), **sweep.mechanism})
    if not sweep.labels:
        raise InputError("grid.mechanism is empty: give it at least one value")
    found: list[tuple[dict[str, Any], Entrant]] = []
    for label in sweep.labels:
        entrant = _entrant(label, dict(sweep.mechanism.get(label) or {}), scope)
        deltas = dict.fromkeys(sweep.grid.delta or ()) if "delta" in entrant.options else ()
        found += [
            (
                {"mechanism": label, "delta": d},
                replace(entrant, options=entrant.options | {"delta": d}),
            )
            for d in deltas
        ] or [({"mechanism": label}, entrant)]
    if sweep.grid.delta and not any("delta" in labels for labels, _ in found):
        scope.note("grid.delta has no effect: no mechanism of the grid has the option delta.")
    return found


def check_records(sweep: Sweep, field: Sequence[tuple[str, Entrant]], scope: Scope) -> None:
    """Only building a plug-in, or `auto`, tells whether it gives records."""
    if sweep.keep:
        scope.warn(
            "Seeds are public, so anyone can take the noise out of a kept release. It is for"
            " measuring, and must not be published if the data is sensitive."
        )
    if sweep.answer_from != RECORDS:
        return
    giving = [name for name, each in declarations().items() if each.records]
    lacking = {
        label: None for label, each in field if not (each.plugin or each.name in (*giving, "auto"))
    }
    if len(lacking) == len(sweep.labels):
        raise InputError(
            f"answer_from=records, but there are no records from {', '.join(lacking)}. These give"
            f" some, on workload=marginals: {', '.join(giving)}"
        )
    if lacking:
        scope.note(f"With no records to score, these give their answers: {', '.join(lacking)}.")


def _entrant(label: str, options: dict[str, Any], scope: Scope) -> Entrant:
    if callable(options.get("_target_")):
        return _live(label, options.pop("_target_"), options, scope)
    if "_target_" in options:
        plugin = scope.plugin(options.pop("_target_"))
        return Entrant(label, options, plugin)
    name = options.pop("name", label)
    given = {key: value for key, value in options.items() if value is not None}
    if "strategy" in declared(name, given).options(given):
        given["strategy"] = _strategy(given.get("strategy", "haar"), label, scope)
    check_options(name, given)
    # In full, so that one mechanism has one key in the cache, however it was spelled.
    found = declarations()[name]
    return Entrant(found.base or name, found.options(given))


def _strategy(value: Any, label: str, scope: Scope) -> Any:
    """A file is read here, as a query matrix is, so that its contents key the cache."""
    if is_named(value):
        return value
    if isinstance(value, str | PathLike):
        source = scope.admit(f"mechanism.{label}.strategy", value)
        try:
            value = read_matrix(source, scope, "strategy", {}).values
        except InputError as error:
            # A query matrix has options that settle an ambiguous file, and a strategy has none.
            cause, *option = re.split(
                r"[;:] [^;:]*\bstrategy\.(?:header|row_labels|decimal|delimiter|sheet)", str(error)
            )
            advice = "; give the strategy a header of names and row labels, or save it as .npy"
            raise InputError(cause + advice if option else cause) from None
    return strategy_matrix(value)


def _live(label: str, build: Any, options: dict[str, Any], scope: Scope) -> Entrant:
    try:
        with suppress(NotApplicable):  # It is for add/remove alone.
            arguments = plugin_arguments(build, Privacy(epsilon=1.0), options)[1]
            inspect.signature(build).bind("workload", n=1, rng=None, **arguments)
    except BadRelease as error:
        raise InputError(f"{label}: {error}") from None
    except (TypeError, ValueError) as error:
        wanted = ", ".join(["workload, n=, epsilon=, rng=", *(f"{key}=" for key in options)])
        raise InputError(f"{label} cannot be built as {label}({wanted}): {error}") from None
    swept = {"delta": options.pop("delta")} if "delta" in options else {}
    shipped = ship(partial(build, **options), build.__module__)
    scope.hashes[label] = shipped.digest
    return Entrant(label, swept, shipped)
