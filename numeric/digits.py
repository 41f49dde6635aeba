"""Evaluate to a stated number of correct digits, however much cancels."""

from collections.abc import Callable
from typing import Any

import mpmath

from symbolic.errors import InputError

DOUBLINGS = 5


def to_digits(compute: Callable[[], Any], digits: int, guard: int = 15, doublings: int = DOUBLINGS) -> Any:
    """Repeat `compute` at doubled precision until two results agree.

    A result that keeps shrinking as fast as the precision grows is the round-off of an exact zero.
    """
    precision, values = digits + guard, []
    for _ in range(doublings + 1):
        with mpmath.workdps(precision):
            values.append(mpmath.mpmathify(compute()))
            if len(values) > 1 and values[-1] and abs(values[-2] / values[-1] - 1) < mpmath.mpf(10) ** -(digits + 3):
                break
        precision *= 2
    else:
        earlier = max(map(abs, values[:-1]))
        if not abs(values[-1]) <= earlier * mpmath.mpf(10) ** -(precision // 8):
            raise InputError(f"The value does not settle to {digits} digits, even at {precision // 2} digits.")
        return mpmath.mpf(0)
    with mpmath.workdps(digits + 3):
        return +values[-1]
