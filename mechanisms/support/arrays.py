"""Names for the array types used throughout."""

import hashlib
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
