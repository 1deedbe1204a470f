"""Additive noises by name. Any of them can be calibrated to a workload or to its sketch."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from mechanisms.baselines import p_identity, strategies
from mechanisms.bodies.base import Body, Extent
from mechanisms.checks import one_of, probability
from mechanisms.noise import exact
from mechanisms.noise.base import Noise
from mechanisms.noise.recursive import recursive


def laplace(body: Extent, rng: Generator) -> Noise:
    return exact.Laplace(body.dimension, body.diameter(1))


def cube(body: Extent, rng: Generator) -> Noise:
    return exact.Cube(body.dimension, body.diameter(np.inf))


def ball(body: Extent, rng: Generator) -> Noise:
    return exact.Ball(body.dimension, body.diameter(2))


def gaussian(body: Extent, rng: Generator, *, delta: float = 1e-6) -> Noise:
    return exact.Gaussian(body.dimension, body.diameter(2), probability("delta", delta))


def knorm(body: Body, rng: Generator) -> Noise:
    return body.knorm_noise(rng)


NOISES: dict[str, Callable[..., Noise]] = {
    "laplace": laplace,
    "cube": cube,
    "ball": ball,
    "gaussian": gaussian,
    "knorm": knorm,
    "recursive": recursive,
    "histogram": strategies.histogram,
    "hierarchical": strategies.hierarchical,
    "matrix": p_identity.matrix,
}
NORM_BALLS = ("laplace", "cube", "ball", "gaussian")
WITHIN_SPAN = ("knorm", "recursive")


def options_of(function: Callable[..., Any]) -> list[str]:
    return [
        name
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and name not in ("n", "epsilon", "rng")
    ]


def calibrate(name: str, body: Extent, rng: Generator, **options: Any) -> Noise:
    make = NOISES[one_of("noise", name, NOISES)]
    for option in options:
        one_of(f"option of {name} noise", option, options_of(make))
    return make(body, rng, **options)
