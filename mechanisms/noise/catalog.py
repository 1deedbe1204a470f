"""Additive noises by name. Any of them can be calibrated to a workload or to its sketch."""

from functools import cache
from typing import Any

from numpy.random import Generator

from mechanisms.bodies.base import Body, Extent
from mechanisms.noise.base import Noise, NoiseDeclaration
from mechanisms.support.checks import one_of
from mechanisms.support.declaration import declared_in
from mechanisms.support.privacy import Privacy


@cache
def noises() -> dict[str, NoiseDeclaration]:
    found = declared_in("mechanisms.noise")
    return {name: each for name, each in found.items() if isinstance(each, NoiseDeclaration)}


def noise_named(name: object) -> NoiseDeclaration:
    return noises()[one_of("noise", name, noises())]


def calibrate(name: str, body: Extent, privacy: Privacy, rng: Generator, **options: Any) -> Noise:
    declared = noise_named(name)
    noise: Noise = declared.build(body, privacy, rng, **{**declared.presets, **options})
    return noise


def before_projection(
    name: str, body: Body, privacy: Privacy, n: int, rng: Generator, **options: Any
) -> Noise:
    adjust = noise_named(name).for_projection
    chosen = adjust(body, privacy, n, options) if adjust else options
    return calibrate(name, body, privacy, rng, **chosen)
