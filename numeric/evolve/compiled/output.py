"""The solution at any time in the last step, at the accuracy of the step's end.

A short step is unstable, and the step's own polynomial has only half its order. So the state is carried to the time by
steps of eight stages without the upwind jump, which have no floor, and one more of them, sized to resolve the solution
to round-off, gives A and alpha there.
"""

import math
from typing import Any

from numeric.evolve.compiled import memory as m
from numeric.evolve.compiled.accuracy import error
from numeric.evolve.compiled.lanes import fill, lane, largest, reals_at, rows_at
from numeric.evolve.compiled.linking import inner, separate
from numeric.evolve.compiled.step import add_up, collocate, group, inspect

REACH = 8.0  # the shortest step without a jump, in time constants of the extra modes; below it round-off grows fast
RESOLVED = 1e-15  # a relative defect that is only round-off


@separate
def probe(w: Any, t: float, h: float, start: int) -> bool:
    """Leave the smooth solution through the state at `start` in the first lane of the rows. `h` is the local step."""
    stages, shortest = int(m.WIDTH), max(h / 16, REACH * w.tau)
    longest = max(shortest, min(8 * w.max_step, reals_at(w.ceilings)[0]))
    length = min(max(w.probe, shortest), longest)
    for _ in range(40):
        signed = -length if t - length >= reals_at(w.stops)[w.segment] else length
        solved, w.rough, missed = collocate(w, stages, t, signed, start, False) > 0, 1.0, math.inf
        if solved:
            inspect(w, stages, t, signed, start)
            missed = error(w, stages, signed, 0.0)
        factor = 1.5 if w.rough < RESOLVED else (3 * RESOLVED / min(w.rough, 1.0)) ** (1 / stages)
        if factor < 0.8:
            longest = max(0.9 * length, shortest)
        w.probe = min(max(length * factor, shortest), longest)
        if 0.8 * length < w.probe < 1.4 * length and (solved or length == shortest):
            break
        length = w.probe
    w.shortfall = min(missed, w.forgiven) if solved and length <= REACH * w.tau else 0.0
    return solved


@separate
def visit(w: Any, t: float) -> bool:
    """`probe` at a time in the last step. The state there is left at `side`, and is NaN if it cannot be found."""
    side, source = reals_at(w.side), reals_at(w.now)
    for row in range(2 * w.n_rows):
        side[row] = source[row]
    distance, reach, found = t - w.t, REACH * w.tau, True
    if t == reals_at(w.stops)[0]:
        for row in range(w.n_rows):
            side[row] = reals_at(w.initial)[w.member * w.n_rows + row]
    elif distance != 0:
        # A time that is too near is reached by going past it and coming back.
        beyond, at = reach if -distance < reach else 0.0, w.t
        for hop in (distance - beyond, beyond):
            if hop != 0 and found:
                found = collocate(w, int(m.WIDTH), at, hop, w.side, False) > 0
                add_up(w, int(m.WIDTH), hop, w.side, w.side)
                at += hop
    if not found:
        for row in range(w.n_rows):
            side[row] = math.nan
    return found and probe(w, t, w.last, w.side)


@inner
def write_row(w: Any, t: float) -> None:
    """Append t, and for each unknown its physical derivatives, A and alpha."""
    solved = visit(w, t)
    rows, side, output, at = rows_at(w.rows), reals_at(w.side), reals_at(w.output), w.filled
    output[at] = t
    for index in range(w.n_groups):
        row, end, stride, order, top = group(w, index)
        while row < end:
            for count in range(order):
                output[at + 1 + count] = side[row + count]
            alpha = lane(rows[row + top + m.UPDATE], 0) if solved else math.nan
            output[at + 1 + order], output[at + 2 + order] = lane(rows[row + top + m.BASE], 0) + alpha, alpha
            at, row = at + order + 2, row + stride
    w.filled, w.written, w.shown = at + 1, w.written + 1, t


@inner
def _margin(w: Any, t: float) -> float:
    return lane(rows_at(w.rows)[m.STOP], 0) if visit(w, t) else -math.inf


@inner
def find_stop(w: Any) -> None:
    """If the stop condition holds anywhere in the step just taken, find where it first does, by bisection."""
    rows = rows_at(w.rows)
    values, times, highest = rows[m.STOP], rows[m.TIME], largest(rows[m.STOP])
    if not highest + (highest + largest(fill(0.0) - values)) / 4 >= 0:
        return
    low, high, top = w.t - w.last, math.inf, 0
    for point in range(m.WIDTH):
        top = point if lane(values, point) == highest else top
        if point and high == math.inf and lane(values, point) >= 0 and _margin(w, min(lane(times, point), w.t)) >= 0:
            high = min(lane(times, point), w.t)
    # It may only graze zero between two check points, so climb to the top of its hill.
    left, right = lane(times, max(top - 1, 0)), min(lane(times, min(top + 1, m.WIDTH - 1)), w.t)
    for _ in range(24 if high == math.inf else 0):
        middle, nudge = (left + right) / 2, (right - left) / 16
        earlier, later = _margin(w, middle - nudge), _margin(w, middle + nudge)
        if max(earlier, later) >= 0:
            high = middle - nudge if earlier >= 0 else middle + nudge
            break
        left, right = (left, middle + nudge) if earlier > later else (middle - nudge, right)
    if high == math.inf:
        return
    while low < (low + high) / 2 < high and high - low > 1e-17 * w.last:
        middle = (low + high) / 2
        low, high = (low, middle) if _margin(w, middle) >= 0 else (middle, high)
    w.reached, w.status = high, m.STOPPED
