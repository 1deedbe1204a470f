"""Mechanisms by name."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from mechanisms.baselines.mwem import MWEM
from mechanisms.baselines.separate_cov import SeparateCov
from mechanisms.baselines.smalldb import SmallDB
from mechanisms.checks import generator, one_of
from mechanisms.errors import NotApplicable
from mechanisms.noise.catalog import NOISES, options_of
from mechanisms.release.additive import Additive, Constant
from mechanisms.release.auto import Auto
from mechanisms.release.base import Mechanism
from mechanisms.release.coarse import CoarseJL
from mechanisms.release.covariance import CovarianceEstimator
from mechanisms.release.jl import JohnsonLindenstrauss, Projection
from mechanisms.workloads import Workload


def create(
    name: str,
    workload: Workload,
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
    _check_names(name, options)
    rng = np.random.default_rng() if rng is None else generator(rng)
    return MECHANISMS[name](workload, n=n, epsilon=epsilon, rng=rng, **options)


def check_options(name: str, options: dict[str, Any]) -> None:
    """Raise `InputError` for a bad option, by building on the smallest workload."""
    _check_names(name, options)
    if name != "auto":
        tiny = Workload.covariance(1) if name == "covariance" else Workload.from_matrix([[0, 1]])
        with suppress(NotApplicable):
            create(name, tiny, n=1, epsilon=1.0, **options)


def _check_names(name: str, options: dict[str, Any]) -> None:
    one_of("mechanism", name, MECHANISMS)
    for option in options:
        one_of(f"option of {name}", option, _options(name, options))


MECHANISMS: dict[str, Callable[..., Mechanism]] = {
    **{name: partial(Additive, noise=name) for name in NOISES},
    "projection": Projection,
    "jl": JohnsonLindenstrauss,
    "coarse_jl": CoarseJL,
    "covariance": CovarianceEstimator,
    "constant": Constant,
    "mwem": MWEM,
    "smalldb": SmallDB,
    "separate_cov": SeparateCov,
    "auto": partial(Auto, create=create),
}


def _options(name: str, given: dict[str, Any]) -> list[str]:
    """A mechanism's own options, and those that it passes on to what it wraps."""
    if name in NOISES:
        return options_of(NOISES[name])
    own = [] if name == "auto" else options_of(MECHANISMS[name])
    if name == "coarse_jl":
        return own + _options("jl", given)
    if name == "covariance":
        moments = one_of("moments", given.get("moments", "projection"), ("projection", "jl"))
        return own + _options(moments, given)
    if "noise" in own:
        return own + _options(one_of("noise", given.get("noise", "knorm"), NOISES), given)
    return own
