"""Names for the array types in signatures, and the step from tuples to an array."""

from collections.abc import Iterable
from itertools import chain

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def table_of(columns: Iterable[Iterable[float]], rows: int) -> Floats:
    """A matrix of `rows` rows from its columns, with no intermediate lists."""
    return np.fromiter(chain.from_iterable(columns), float).reshape(-1, rows).T
