"""The arrays and callbacks that pass between modules."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from symbolic.errors import InputError

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Progress = Callable[[float], None]  # told the fraction of the work that is done

WIDTH = 8  # the lanes of a vector in compiled code, and so the most stages that a causal step can have
MAX_STEPS = 10**11  # of one run; more are refused, for the time that they would take
MAX_BYTES = 4 * 2**30  # of one result


def carries_unit(value: object) -> bool:
    """As a quantity of Pint or Astropy does, or a list with one in it."""
    if isinstance(value, list | tuple):
        return any(carries_unit(item) for item in value if not isinstance(item, float))
    is_pint = hasattr(value, "units") and hasattr(value, "magnitude")
    is_astropy = hasattr(getattr(value, "unit", None), "decompose")
    return is_pint or is_astropy


def real_array(values: object, what: str, if_complex: str = "") -> Array:
    """A user's numbers in float64. One that is complex becomes NaN, or is refused with the cure `if_complex`."""
    if carries_unit(values):
        raise InputError(f"{what} cannot carry a unit here. Give plain numbers.")
    try:
        array = np.asarray(values)
        if np.ma.is_masked(values):
            raise ValueError
        if array.dtype.kind not in "cfiubO":
            raise ValueError
        if not np.iscomplexobj(array):
            return array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be real numbers, in rows of equal length, with none masked.") from None
    if if_complex and array.imag.any():
        raise InputError(f"{what}: a number is complex. {if_complex}")
    return np.where(array.imag == 0, array.real, np.nan)


def part_of(progress: Progress, index: int, count: int) -> Progress:
    """For one of so many equal parts of the work."""
    return lambda done: progress((index + done) / count)
