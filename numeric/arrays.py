"""Type names for the arrays and callbacks that pass between modules."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Progress = Callable[[float], None]  # told the fraction of the work that is done

MAX_BYTES = 4 * 2**30  # of one result


def part_of(progress: Progress, index: int, count: int) -> Progress:
    """For one of so many equal parts of the work."""
    return lambda done: progress((index + done) / count)
