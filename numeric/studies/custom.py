"""From a user's own function to a row."""

import math
import warnings
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any

import numpy as np

from numeric.studies.case import FAILED, OK, Row, attempt
from symbolic.errors import InputError
from symbolic.turns import aside


def outcome(function: Callable[..., Any], arguments: Mapping[str, Any], precision: int, _: None) -> Row:
    """Warnings go into the reason and mpmath has the caller's precision, since neither crosses between processes.

    The function runs out of turn, since it may start threads of its own that need one.
    """
    with warnings.catch_warnings(record=True) as caught, aside(precision):
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.simplefilter("ignore", ResourceWarning)
        began = perf_counter()
        row = attempt(lambda: _row(function(**arguments), arguments))
        seconds = perf_counter() - began
    reasons = dict.fromkeys([row["reason"], *(f"{w.category.__name__}: {w.message}" for w in caught)])
    return {**row, "seconds": seconds, "reason": " ".join(filter(None, reasons))}


def _row(answer: Any, arguments: Mapping[str, Any]) -> Row:
    given = answer if isinstance(answer, Mapping) else {"value": answer}
    row = {str(name): _cell(value, str(name)) for name, value in given.items()}
    if taken := sorted(row.keys() & {"seconds", *arguments}):
        raise InputError(f"The function returns `{taken[0]}`, which is a column already; give it another name.")
    status, reason = str(row.pop("status", OK)), str(row.pop("reason", ""))
    bad = [name for name, value in row.items() if isinstance(value, float) and not math.isfinite(value)]
    if bad and status == OK:
        status, reason = FAILED, f"{bad[0]} is {row[bad[0]]}. {reason}".strip()
    return row | {"status": status, "reason": reason}


def _cell(value: Any, name: str) -> str | bool | int | float:
    value = value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value
    if isinstance(value, str | int):
        return value
    try:
        if np.ndim(value):
            raise TypeError
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(
            f"The function must return a real number, or a dict of numbers and text; {name} is {type(value).__name__}."
        ) from None
    if value != 0 and number == 0:
        raise InputError(f"{name} is outside the range of the table's float64; return its logarithm.")
    return number
