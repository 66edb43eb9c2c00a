"""Names for the array types, and quick tests of them. The last axis always runs over the scans of a block."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Mask = NDArray[np.bool_]


# A live scan is a block of one, where the methods any() and all() cost several times these.
def some(array: Array) -> bool:
    return bool(np.count_nonzero(array))


def every(array: Array) -> bool:
    return int(np.count_nonzero(array)) == array.size


def zeros_for(shape: int | tuple[int, ...], *arrays: Array) -> Array:
    """Zeros that these arrays can be written into, even while their arithmetic is being recorded."""
    for array in arrays:
        if type(array) is not np.ndarray and array.ndim:
            return np.zeros(shape, like=array)
    return np.zeros(shape)


def floats(numbers: Any) -> Array:
    """As an array with at least one dimension."""
    ready = getattr(numbers, "ndim", 0) and numbers.dtype == float
    return numbers if ready else np.array(numbers, float, copy=None, ndmin=1)


def stacked(arrays: Sequence[Array]) -> Array:
    """By array and scan. One with a single element stands for every scan."""
    whole = zeros_for((len(arrays), max(map(len, arrays))), *arrays)
    for i, array in enumerate(arrays):
        whole[i] = array
    return whole
