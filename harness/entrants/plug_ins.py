"""A user's class as an entrant."""

import inspect
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

from numpy.random import Generator

from harness.entrants import guard
from harness.entrants.base import PLUG_IN, Entrant
from harness.entrants.terms import USUAL_DELTA, Terms
from harness.problems.plugins import Plugin
from harness.problems.shipped import Shipped
from mechanisms.support.errors import InputError
from mechanisms.support.privacy import ADD_REMOVE, ZCDP, Guarantee, Privacy
from mechanisms.workloads.base import BaseWorkload


@dataclass(frozen=True)
class PlugIn(Entrant):
    origin = PLUG_IN
    code: Plugin | Shipped

    @property
    def identity(self) -> Any:
        return self.code.digest, self.options

    @property
    def terms(self) -> Terms:
        return terms_of(self.code.load())

    def build(
        self, workload: BaseWorkload, n: int, privacy: Privacy, rng: Generator
    ) -> tuple[Any, Guarantee]:
        target = self.code.load()
        terms = terms_of(target)
        terms.check(workload, n, privacy)
        given = terms.budget(privacy, self.options.get("delta"))
        built = target(workload, n=n, rng=rng, **arguments_for(target, given, self.options))
        if terms.takes_delta and given.kind != ZCDP and _own_delta(target) is not None:
            # It may have kept a delta of its own, whatever it was given.
            kept = _as_delta(getattr(built, "delta", None)) or 0.0
            given = terms.budget(privacy, max(given.delta, kept))
        return built, guard.guarantee_of(built, given, privacy)

    def advice(self, privacy: Privacy) -> str:
        with suppress(Exception):  # The failure may be that it cannot be loaded.
            terms = self.terms
            if terms.takes_delta and terms.budget(privacy, self.options.get("delta")).pure:
                return (
                    "It was given δ = 0, and so ρ = 0. If it needs more, set grid.delta, or add"
                    ' "approximate" to its privacy_models'
                )
        return ""


def terms_of(target: Any) -> Terms:
    return Terms.stated(lambda name: getattr(_unwrapped(target), name, None), _own_delta(target))


def arguments_for(target: Any, given: Privacy, options: dict[str, Any]) -> dict[str, Any]:
    """Its budget and its options. One that sets no `privacy_models` is given `epsilon`."""
    terms, parameters = terms_of(target), inspect.signature(target).parameters
    arguments = dict(options)
    if given.delta and terms.takes_delta and _delta_parameter(target):
        arguments["delta"] = given.delta
    declares = getattr(_unwrapped(target), "privacy_models", None)
    if declares and (
        "privacy" in parameters or (_is_open_ended(target) and "epsilon" not in parameters)
    ):
        if not _delta_parameter(target):
            arguments.pop("delta", None)
        return {"privacy": given, **arguments}
    untold = declares and terms.takes_delta and _own_delta(target) is None
    if ADD_REMOVE in terms.models or ZCDP in terms.models or untold:
        raise InputError(
            "it sets privacy_models, so its constructor must take privacy= in place of epsilon=,"
            " and pass that on to Mechanism"
        )
    if not (_delta_parameter(target) or _is_open_ended(target)) and terms.takes_delta:
        arguments.pop("delta", None)  # Its class states one, which it cannot be told to change.
    return {"epsilon": given.epsilon, **arguments}


def _unwrapped(target: Any) -> Any:
    return getattr(target, "func", target)


def _is_open_ended(target: Any) -> bool:
    parameters = inspect.signature(target).parameters.values()
    return any(each.kind is each.VAR_KEYWORD for each in parameters)


def _delta_parameter(target: Any) -> inspect.Parameter | None:
    """In its constructor, or in that of a base to which it passes its keywords on."""
    for each in (target, *getattr(_unwrapped(target), "__mro__", ())[1:-1]):
        if found := inspect.signature(each).parameters.get("delta"):
            return found
        if not _is_open_ended(each):
            break
    return None


def _own_delta(target: Any) -> float | None:
    """None, if it has no use for one; and 0, if it takes one but can do without."""
    if not (parameter := _delta_parameter(target)):
        return _as_delta(getattr(_unwrapped(target), "delta", None)) or None
    if parameter.default is parameter.empty:
        return USUAL_DELTA
    return 0.0 if parameter.default is None else _as_delta(parameter.default)


def _as_delta(value: Any) -> float | None:
    return float(value) if isinstance(value, Real) and 0 <= float(value) < 1 else None
