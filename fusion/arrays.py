"""Names for the array types, and quick tests of them. The last axis always runs over the scans of a block."""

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
