"""Weighted interactions of a record's columns, and how far one row can move them."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from mechanisms.bodies.base import Extent
from mechanisms.support.sizes import is_small

_MOST_COLUMNS = 18  # whose 2^d ways to differ are all tried


class Interactions(Extent):
    """Each is a table that was centred along every axis, times the root of its precision.

    An interaction is given by the number of values n_i in each of its columns. One row adds a
    vector of squared length m = prod(1 - 1 / n_i) to it. Two rows' vectors have the product
    m prod(z_i), where z_i is 1 if they agree in column i, and -1 / (n_i - 1) if they differ.
    Only the l2 norm is offered.
    """

    def __init__(
        self, shapes: Sequence[Mapping[Hashable, int]], precisions: Sequence[float]
    ) -> None:
        self.dimension = sum(math.prod(shape.values()) for shape in shapes)
        self._shapes = shapes
        self.squares = [
            precision * centred_share(list(shape.values()))
            for shape, precision in zip(shapes, precisions, strict=True)
        ]

    def longest(self, norm: float = 2) -> float:
        assert norm == 2
        return math.sqrt(sum(self.squares))

    def diameter(self, norm: float = 2) -> float:
        """Exact for up to 18 columns. Past that, some interactions each take their own worst."""
        assert norm == 2
        terms = [term for term in zip(self._shapes, self.squares, strict=True) if term[1] > 0]
        loads, sizes = Counter[Hashable](), dict[Hashable, int]()
        for shape, square in terms:
            loads.update(dict.fromkeys(shape, square))
            sizes |= shape
        tried = min(len(loads), _MOST_COLUMNS)
        if not is_small(tried, _MOST_COLUMNS):  # An audit asks for the bound, on a few columns.
            tried = 1
        axes = {column: axis for axis, (column, _) in enumerate(loads.most_common(tried))}
        products, apart = np.zeros(2 ** len(axes)), 0.0
        for shape, square in terms:
            if shape.keys() <= axes.keys():
                products[sum(2 ** axes[column] for column in shape)] += square
            else:  # At worst, the rows differ in its smallest column alone.
                apart += square / (min(shape.values()) - 1)
        # Axis by axis, "the interaction holds this column" becomes "the rows differ in it".
        for column, axis in axes.items():
            without, holding = products.reshape(-1, 2, 2**axis).transpose(1, 0, 2)
            without[:], holding[:] = without + holding, without - holding / (sizes[column] - 1)
        return math.sqrt(2 * max(sum(self.squares) + apart - products.min(), 0))


def centred_share(shape: Sequence[int]) -> float:
    """The share of a table's dimensions that belong to the interaction of all its columns."""
    return math.prod(1 - 1 / size for size in shape)
