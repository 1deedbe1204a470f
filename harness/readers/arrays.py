"""Arrays in the formats of numpy, scipy, Matrix Market and MATLAB. Sizes are checked first."""

import math
import os
import zipfile
from typing import Any

import numpy as np
from scipy import io, sparse

from harness.readers.sources import Source
from harness.readers.text import Intake
from mechanisms.support.checks import one_of
from mechanisms.support.errors import InputError

_NUMERIC = {"double", "single", "sparse", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_array(path: Source, intake: Intake, key: str, variable: Any) -> Any:
    def check(shape: Any) -> None:
        intake.limits.check_matrix(math.prod(shape[:-1]), shape[-1] if shape else 1)

    file, kind = os.fspath(path), "Matrix Market file"
    try:
        if path.suffix in (".npy", ".npz"):
            kind = (
                "numeric array or scipy sparse matrix; pickled and object arrays are never loaded"
            )
            array = _numpy(file)
        elif path.suffix == ".mat":
            kind = "MATLAB file of version 7 or below; in MATLAB, save it with -v7"
            shapes = {name: shape for name, shape, kind in io.whosmat(file) if kind in _NUMERIC}
            check(shapes[name := _variable(shapes, path, key, variable)])
            array = io.loadmat(file, variable_names=[name], spmatrix=False)[name]
        else:
            check(io.mminfo(file)[:2])
            array = io.mmread(file, spmatrix=False)
        check(array.shape)
        if sparse.issparse(array) and hasattr(array, "check_format"):
            array.check_format()
        return array.toarray() if sparse.issparse(array) else np.array(array)
    except (InputError, MemoryError):
        raise
    except Exception:  # The libraries raise many types for a damaged file.
        raise InputError(f"{path} is not a readable {kind}") from None


def _numpy(file: str) -> Any:
    if not zipfile.is_zipfile(file):
        return np.load(file, mmap_mode="r", allow_pickle=False)
    with np.load(file, allow_pickle=False) as arrays:
        if len(arrays.files) == 1:
            return arrays[arrays.files[0]]
    return sparse.load_npz(file)


def _variable(shapes: dict[str, Any], path: Source, key: str, chosen: Any) -> str:
    if chosen is not None:
        return one_of("variable", str(chosen), shapes)
    arrays = [name for name, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
    if len(arrays) != 1:
        raise InputError(
            f"{path} holds {len(arrays)} matrices ({', '.join(arrays)}); set {key}.sheet"
        )
    return arrays[0]
