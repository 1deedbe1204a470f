"""Names for the array types used throughout."""

import hashlib
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]


def totals(bins: Any, weights: Any, count: int) -> Floats:
    return np.bincount(bins, weights, count).astype(np.float64, copy=False)


def content_hash(array: Floats) -> str:
    return hashlib.sha256(np.ascontiguousarray(array + 0.0).data).hexdigest()


def along(maps: Sequence[Callable[[Floats], Floats]], shape: Sequence[int], rows: Floats) -> Floats:
    """The Kronecker product of one linear map for each axis, times each row."""
    array = rows.reshape(-1, *shape)
    for each in maps:
        array = each(np.moveaxis(array, 1, -1))
    return array.reshape(*rows.shape[:-1], -1)


def outer(vectors: Sequence[Floats]) -> Floats:
    return reduce(lambda first, second: np.outer(first, second).ravel(), vectors)
