"""Builds a built-in mechanism or a plug-in for the run's privacy model."""

import inspect
from dataclasses import dataclass
from typing import Any

from numpy.random import Generator

from harness.measure import guard
from harness.problems.plugins import Plugin
from harness.problems.shipped import Shipped
from mechanisms.registry import create
from mechanisms.support.checks import one_of
from mechanisms.support.errors import NotApplicable
from mechanisms.support.privacy import (
    APPROXIMATE,
    NEIGHBOURS,
    REPLACE,
    ZCDP,
    Guarantee,
    Privacy,
)
from mechanisms.workloads.base import BaseWorkload


@dataclass(frozen=True)
class Entrant:
    """A built-in mechanism or a plug-in, with its options."""

    name: str
    options: dict[str, Any]
    plugin: Plugin | Shipped | None = None

    @property
    def identity(self) -> list[Any]:
        return [self.plugin.digest if self.plugin else self.name, self.options]

    def build(
        self, workload: BaseWorkload, n: int, privacy: Privacy, rng: Generator
    ) -> tuple[Any, Guarantee]:
        """The mechanism, and its claim, which has been checked against the run's model."""
        if self.plugin:
            target = self.plugin.load()
            given, arguments = plugin_arguments(target, privacy, self.options)
            built = target(workload, n=n, rng=rng, **arguments)
            return built, guard.guarantee_of(built, given, privacy)
        options = {k: v for k, v in self.options.items() if k != "delta" or privacy.kind != ZCDP}
        built = create(self.name, workload, n=n, privacy=privacy, rng=rng, **options)
        return built, built.guarantee


def plugin_arguments(
    target: Any, asked: Privacy, options: dict[str, Any]
) -> tuple[Privacy, dict[str, Any]]:
    """The model that a plug-in is built for, and the keywords that give it that and its options.

    One that declares no `privacy_models` is for replacing a row, and is given `epsilon`.
    """
    declared = getattr(getattr(target, "func", target), "privacy_models", None)
    models = [declared] if isinstance(declared, str) else declared or [REPLACE]
    for model in models:
        one_of("entry of privacy_models", model, (*NEIGHBOURS, ZCDP))
    if asked.neighbours not in models:
        raise NotApplicable(
            f"it does not declare support for neighbours={asked.neighbours}. If it is private"
            ' there, set privacy_models = ("replace", "add_remove") in its class, and calibrate'
            " its noise to self.privacy"
        )
    parameters = inspect.signature(target).parameters
    open_ended = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    if declared and ("privacy" in parameters or (open_ended and "epsilon" not in parameters)):
        kinds = (APPROXIMATE, ZCDP) if ZCDP in models else (APPROXIMATE,)
        given = asked.fitted_to(kinds, options.get("delta"))
        kept = {k: v for k, v in options.items() if k != "delta" or "delta" in parameters}
        return given, {"privacy": given, **kept}
    if set(models) != {REPLACE}:
        raise guard.BadRelease(
            "it sets privacy_models, so its constructor must take privacy= in place of epsilon=,"
            " and pass that on to Mechanism"
        )
    given = asked.fitted_to(())
    if options.get("delta"):  # If it claims nothing, it is taken to have spent this.
        given = given.fitted_to((APPROXIMATE,), options["delta"])
    return given, {"epsilon": given.epsilon, **options}
