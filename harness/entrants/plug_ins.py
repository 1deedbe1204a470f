"""A user's class as an entrant."""

import inspect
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
from mechanisms.support.privacy import ADD_REMOVE, PURE, ZCDP, Guarantee, Privacy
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
        if given.kind != ZCDP and PURE not in terms.models:
            # It may have kept a delta of its own, whatever it was given.
            given = terms.budget(privacy, max(given.delta, _kept_delta(built)))
        return built, guard.guarantee_of(built, given, privacy)

    def doubt(self, built: Any, claim: Guarantee) -> str:
        target = self.code.load()
        if PURE in self.terms.models or guard.states_its_guarantee(built):
            return ""
        if _kept_delta(built) and not self.terms.takes_delta:
            return (
                f"its attribute delta, {claim.delta:g}, is shown as its δ; if that is something"
                ' else, add "pure" to its privacy_models'
            )
        parameter = _delta_parameter(target)
        if claim.pure and _mentions_delta(target) and not (parameter and parameter.default == 0):
            return (
                "it is shown as pure, but its code mentions delta; if it spends one, take it as"
                ' delta=1e-9 in its constructor, and if not, add "pure" to its privacy_models'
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
    return _as_delta(parameter.default) if isinstance(parameter.default, Real) else 0.0


def _kept_delta(built: Any) -> float:
    return _as_delta(getattr(built, "delta", None)) or 0.0


def _mentions_delta(target: Any) -> bool:
    """As a name or a key, in any method that is not ours."""
    kinds = [k for k in getattr(_unwrapped(target), "__mro__", ()) if not guard.is_ours(k)]
    methods = [_unwrapped(target), *(each for kind in kinds for each in vars(kind).values())]
    bodies = [each.__code__ for each in methods if inspect.isfunction(each)]
    return any("delta" in (*body.co_names, *body.co_varnames, *body.co_consts) for body in bodies)


def _as_delta(value: Any) -> float | None:
    return float(value) if isinstance(value, Real) and 0 <= float(value) < 1 else None
