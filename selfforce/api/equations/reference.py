"""`reference` for equations."""

import math
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from numeric.backend.arrays import Progress
from numeric.implicit import reference
from numeric.implicit.precise import UnknownPast
from numeric.problem.diagnostics import Diagnostic, Kind
from numeric.problem.problem import Problem
from numeric.problem.roots import exact_start
from numeric.problem.status import SolverFailure
from selfforce.api.arguments import listed
from selfforce.api.equations import messages, report
from selfforce.api.equations.composites import composite_columns
from selfforce.api.equations.given import Given
from selfforce.api.equations.posing import pose_ordinary
from selfforce.results.base import Notes
from selfforce.results.composites import assembled
from selfforce.types import Count, Number, Numbers
from symbolic.errors import InputError
from symbolic.formulas.values import exact, to_float, whole_number

JUST_AFTER = 1e-9  # of the span: the time at which the first piece of the formulas is chosen


def equations_reference(
    given: Given, t: Number | Numbers, digits: Count, start: Number, progress: Progress
) -> dict[str, Any]:
    digits = whole_number(digits, "For equations, digits", 1, reference.MAX_DIGITS)
    first = exact(start, "start")
    asked = [exact(time, "t") for time in listed(t)]
    if not asked or min(asked) < first < max(asked):
        raise InputError(f"Give at least one time, and all on one side of the start, which is {float(first):g}.")
    direction = -1 if min(asked) < first else 1
    problem = pose_ordinary(given, direction, direction * to_float(first, "start"))
    times = sorted({direction * time for time in asked})
    solution = _solved(problem, direction * first, times, digits, progress)
    if solution.has_left_the_branch:
        report.note(Notes(), problem, [Diagnostic(Kind.OTHER_BRANCH)])

    rows = solution.rows[[times.index(direction * time) for time in asked]]
    signs = [direction, *(direction**column.in_time for column in problem.row_layout.columns)]
    columns = {}
    for name, sign, values in zip(_names(problem), signs, rows.T, strict=True):
        # An exact change of sign keeps every digit, whatever mpmath's precision is.
        columns[name] = np.array([value if sign > 0 else mpmath.fneg(value, exact=True) for value in values], object)
    whole = assembled(columns, composite_columns(problem), np.frompyfunc(_exact_complex, 2, 1))
    has_one_time = not np.ndim(np.asarray(t, object))
    return {name: values.tolist()[0] if has_one_time else values.tolist() for name, values in whole.items()}


def _exact_complex(real: mpmath.mpf, imaginary: mpmath.mpf) -> mpmath.mpc:
    """With all the digits of its parts."""
    return mpmath.mp.make_mpc((real._mpf_, imaginary._mpf_))


def _names(problem: Problem) -> list[str]:
    return [problem.variable, *(column.name for column in problem.row_layout.columns)]


def _solved(
    problem: Problem, start: sp.Expr, times: list[sp.Expr], digits: int, progress: Progress
) -> reference.Reference:
    first = to_float(start, "start")
    last = to_float(times[-1], "t")
    if first == last and start != times[-1]:
        raise InputError(f"Near {first:g}, floats cannot tell the times from the start. Shift the origin of time.")
    state, base = exact_start(problem, first, first + JUST_AFTER * (last - first))
    try:
        return reference.confirmed(problem, start, state, base, times, digits, progress)
    except SolverFailure as failure:
        obstacle = messages.obstacle(problem, failure.status, last if math.isnan(failure.time) else failure.time)
        raise InputError(f"There is no reference this far: {obstacle}.") from None
    except UnknownPast:
        raise InputError(
            "There is no reference: extra modes that decay remember the time before the start, where the equations "
            "cannot be solved far enough back."
        ) from None
    except reference.Unconfirmed as miss:
        time = float(problem.direction * times[miss.row])
        value = f"{_names(problem)[miss.column]} at {problem.variable} = {time:g}"
        raise InputError(_unconfirmed(miss, value, digits)) from None


def _unconfirmed(miss: reference.Unconfirmed, value: str, digits: int) -> str:
    cure = f" Ask for {miss.digits} digits or fewer." if miss.digits else ""
    if miss.rings:
        return f"Extra modes that only oscillate leave the slow solution open by more than {digits} digits allow.{cure}"
    if miss.digits:
        return f"{value} cannot be confirmed to {digits} digits on a second mesh.{cure}"
    return f"{value} cannot be confirmed on a second mesh. It may be zero, or too small to find; leave that time out."
