"""Rows of the Dirac solution whose every digit is confirmed on a second mesh."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import mpmath
import numpy as np
import sympy as sp

from numeric.backend.arrays import Array, Progress, part_of
from numeric.backend.lambdify import to_mpf
from numeric.backend.threads import one_thread
from numeric.implicit import STAGES
from numeric.implicit.collocation.curves import Point
from numeric.implicit.collocation.discretisation import Discretisation, discretise
from numeric.implicit.precise import PreciseRun, PreciseStart, stages_for
from numeric.implicit.trial_march import stages_in_use
from numeric.problem.problem import Problem
from symbolic.equations.system import eps
from symbolic.formulas.pieces import exact_zeros

MAX_DIGITS = 250  # how far the extra modes have died away is measured in float64, whose range ends a little further on
MARCH_RTOL = 1e-12  # of the march that lays out the mesh
SPARE_DIGITS = 5  # that a run aims at beyond those asked, and each run beyond the one before
GUARD_DIGITS = 25  # more to work with
MESH_FACTORS = (1.0, 0.77, 0.61, 0.87)  # the largest step of each run, over the usual one
EMPTY_SPAN = 1e-9  # of the start: the span that is solved when only the row at the start is asked for


class Unconfirmed(Exception):
    """The value that is worst off, the digits that it has, and whether oscillating extra modes are what limits it."""

    def __init__(self, row: int, column: int, digits: int, rings: bool) -> None:
        self.row = row
        self.column = column
        self.digits = digits
        self.rings = rings


@dataclass(frozen=True)
class Reference:
    rows: Array
    has_left_the_branch: bool


def confirmed(
    problem: Problem,
    start: sp.Expr,
    state: Sequence[sp.Expr],
    base: Array,
    times: Sequence[sp.Expr],
    digits: int,
    progress: Progress,
    *,
    against_peaks: bool = False,
    digits_per_stage: float | None = None,
) -> Reference:
    """All numbers are exact, but for `base`, which picks a root. The `times` ascend from `start`.

    A value that is far below its column's peak needs more digits of the run. For that a second pair of runs is made,
    unless the digits are to count `against_peaks`. A very short span gains more `digits_per_stage` than is usual.
    """
    usual = _discretised(problem, float(start), float(times[-1]), least_steps=2 if against_peaks else 10)
    constants = problem.exact_constants
    cancelled_digits = abs(int(mpmath.log10(abs(to_mpf(constants[eps])) or 1)))
    aim = digits + SPARE_DIGITS
    previous = None
    for number, factor in enumerate(MESH_FACTORS):
        discrete = replace(usual, max_step=factor * usual.max_step, decay_tolerance=10.0**-aim)
        first_cell = factor**8 * usual.max_step  # so that the meshes differ even where max_step sets no limit
        with mpmath.workdps(aim + GUARD_DIGITS + cancelled_digits), np.errstate(all="ignore"), one_thread():
            initial = PreciseStart(to_mpf(start), np.array([to_mpf(value) for value in state], object))
            point = Point(float(start), initial.state.astype(float), base, length=first_cell)
            if previous is None:
                in_use = stages_in_use(discrete, point)
            # What float64 does not show may need more stages than that. If the first two runs differ, all count.
            stages = stages_for(discrete, in_use if number < 2 else STAGES)
            if digits_per_stage:
                stages = max(math.ceil(aim / digits_per_stage), STAGES + number)
            run = PreciseRun(discrete, constants, stages, np.array([to_mpf(time) for time in times]))
            rows = run.rows(point, initial, part_of(progress, min(number, 1), 2))
            if previous is None:
                agreed = np.zeros(rows.shape)
            elif against_peaks:
                agreed = _digits_of_peaks(previous, rows)
            else:
                agreed = _common_digits(previous, rows, _true_zeros(run, initial, times))

        above_ringing = -math.log10(min(max(run.ringing, 1e-300), 1))  # the digits that it leaves
        reached = min(agreed.min(), above_ringing)
        if reached > digits + 1:
            with mpmath.workdps(digits + 3):
                return Reference(rows + mpmath.mpf(0), run.has_left_the_branch)  # the sum rounds them
        if not above_ringing:
            break
        lacking = max(math.ceil(digits + 1 - reached), 0) if number == 1 else 0
        aim = min(aim + SPARE_DIGITS + lacking, MAX_DIGITS + len(MESH_FACTORS) * SPARE_DIGITS + number)
        previous = rows
    row, column = np.unravel_index(agreed.argmin(), agreed.shape)
    raise Unconfirmed(int(row), int(column), int(max(reached - 1, 0)), rings=above_ringing < agreed.min() + 3)


def _discretised(problem: Problem, first: float, last: float, least_steps: int) -> Discretisation:
    """The span goes just beyond the last time, which may have been rounded down."""
    end = math.nextafter(last, math.inf)
    if last == first:
        end = max(end, first + EMPTY_SPAN * (abs(first) or 1))
    return discretise(problem, (first, end), stages=STAGES, rtol=MARCH_RTOL, max_step=(last - first or 1) / least_steps)


def _common_digits(previous: Array, rows: Array, true_zeros: Array) -> Array:
    """The digits that each value has in common with that of the previous run."""
    digits = np.zeros(rows.shape)
    for place, value in np.ndenumerate(rows):
        if value == previous[place]:
            digits[place] = math.inf if value or true_zeros[place] else 0
        elif value and mpmath.isfinite(value - previous[place]):
            digits[place] = max(-mpmath.log10(abs(previous[place] / value - 1) or mpmath.eps), 0)
    return digits


def _digits_of_peaks(previous: Array, rows: Array) -> Array:
    """The same, counted from the peak of each column."""
    peaks = np.abs(rows).max(axis=0)
    relative = np.abs(rows - previous) / np.where(peaks == 0, 1, peaks)
    return np.array([[-mpmath.log10(change) for change in row] for row in relative], float)


def _true_zeros(run: PreciseRun, initial: PreciseStart, times: Sequence[sp.Expr]) -> Array:
    """Where a computed zero is exact, rather than a value too small to have been seen."""
    form = run.discrete.form
    is_quiet = np.array([not run.underflowed and not _feels_a_break(run, time) for time in times])
    physical = np.tile((run.times == initial.time) | is_quiet, (len(form.state), 1))
    highest = np.tile(is_quiet, (form.unknowns, 1))
    alpha = np.array([is_quiet | ((unknown, 0) not in form.alphas) for unknown in range(form.unknowns)])
    return run.discrete.problem.row_layout.packed(np.ones(len(times), bool), physical, highest, alpha)


def _feels_a_break(run: PreciseRun, time: sp.Expr) -> bool:
    """An extra mode carries a trace of a break over any distance. A break whose time is not known may be anywhere."""
    form = run.discrete.form
    if not run.directions:
        return False
    if form.switches:
        return True
    for switch in form.time_switches:
        zeros = exact_zeros(switch.xreplace(run.discrete.problem.exact_constants))
        if zeros is None or any(direction * (zero - time) > 0 for zero in zeros for direction in run.directions):
            return True
    return False
