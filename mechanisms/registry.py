"""Mechanisms by name, found from their declarations."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.random import Generator

from mechanisms.noise.base import NoiseDeclaration
from mechanisms.release.additive import Additive
from mechanisms.release.base import Mechanism
from mechanisms.support.checks import generator, one_of
from mechanisms.support.declaration import Declaration, Options, declared_in
from mechanisms.support.errors import NeedsMatrix, NotApplicable
from mechanisms.workloads.base import BaseWorkload
from mechanisms.workloads.public import Workload


@cache
def declarations() -> dict[str, Declaration]:
    """Every built-in, with each mechanism's variants after it."""
    found = declared_in(
        *(f"mechanisms.{home}" for home in ("noise", "release", "baselines", "auto"))
    )
    ordered = sorted(found.values(), key=lambda each: (each.base or each.name, bool(each.base)))
    return {each.name: each for each in ordered}


def declared(name: object, options: Options) -> Declaration:
    """The declaration of this name, which must take these options."""
    found = declarations()[one_of("mechanism", name, declarations())]
    for option in options:
        one_of(f"option of {name}", option, found.options(options))
    return found


def create(
    name: str,
    workload: BaseWorkload,
    *,
    n: int,
    epsilon: float,
    rng: Generator | None = None,
    **options: Any,
) -> Mechanism:
    """Build a mechanism for datasets of n rows. It raises `NotApplicable` where it cannot run.

    >>> rng = np.random.default_rng(0)
    >>> mechanism = create("knorm", Workload.from_matrix(np.eye(3)), n=10, epsilon=1.0, rng=rng)
    >>> mechanism.release([5, 3, 2], rng, size=4).shape
    (4, 3)
    """
    found = declared(name, options)
    rng = np.random.default_rng() if rng is None else generator(rng)
    build: Callable[..., Mechanism] = partial(found.build, **found.presets)
    if isinstance(found, NoiseDeclaration):
        build = partial(Additive, noise=name)
    state = rng.bit_generator.state
    try:
        return build(workload, n=n, epsilon=epsilon, rng=rng, **options)
    except NeedsMatrix as need:
        twin = workload.dense_twin(need)
    rng.bit_generator.state = state
    return build(twin, n=n, epsilon=epsilon, rng=rng, **options)


def check_options(name: str, options: Options) -> None:
    """Raise `InputError` for a bad option, by building on the smallest workloads."""
    found = declared(name, options)
    if repr(found.options(options)) != repr(found.options({})):
        for tiny in (Workload.from_matrix([[0, 1]]), Workload.covariance(1)):
            with suppress(NotApplicable):
                create(name, tiny, n=1, epsilon=1.0, **options)
