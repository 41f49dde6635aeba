"""Event location: the times at which a condition becomes true, which is where its margin rises to zero.

Between two check points, bounds show whether the margin can rise to zero, fall below it, or both. On the step's own
polynomials they rule out most of the run at once. The rest is covered by pieces of the dense output, which are right to
round-off. There a stretch that can only rise has at most one event, and one that can do both is looked at more closely.
"""

import math
from enum import IntEnum

from numeric.backend.arrays import WIDTH
from numeric.backend.native.lanes import fill, lane, largest
from numeric.backend.native.linking import inner, optional
from numeric.backend.native.records import Procedure, Reals, Record, Rows, Table, apply, call
from numeric.causal.loop.dense_output import DenseOutput, dense_output
from numeric.causal.loop.equations import ROUNDING_ERROR, Routine, evaluate
from numeric.causal.loop.output import Output, write_solved_row
from numeric.causal.loop.stepper import Stepper
from numeric.problem.slots import GAINS, LENGTH, MARGIN, MARGIN_HIGH, MARGIN_LOW, MAY_FALL, MAY_RISE, TIME
from numeric.problem.thresholds import LEAVING, SECANT_ERROR, TINY
from symbolic.equations.stop_conditions import MARGIN_ERROR

FINEST_STRETCH = 5e-16  # of t: a stretch whose check points are all the floats in it
MOST_DELAYS = 34  # of an event, each twice the last; at a turning point they must pass the square root of the round-off
EVENT_TAGS = 2  # numbers that follow the row of an event
MOST_BOUNDS = 200_000  # in one step; a margin that is round-off for a while would take them all
MOST_BOUNDS_WHEN_UNSURE = 200  # in each step after that, which would otherwise cost as much again


class Truth(IntEnum):
    """What is known of a condition at the time that its search has reached."""

    FALSE = 0
    TRUE = 1
    FADING = 2  # It may have ceased to hold, and has not begun to. The next accurate sample tells.


class Condition(Record):
    bounds: Routine  # fills MARGIN, its bounds, MAY_RISE and MAY_FALL
    in_step: Rows  # those slots in the last step, on its own polynomials
    truth: Truth = Truth.FALSE


class EventSearch(Record):
    conditions: Table[Condition]  # the stop condition, and then those of the events
    n_conditions: int
    piece: Rows  # the slots of a smooth step, at its check points
    interpolation: Rows  # the matrix from those points to other times
    points: Rows  # the check points of a step of length 1
    barycentric: Reals  # their weights in Lagrange's formula
    output: Output  # the rows of the events, each followed by its member and its condition
    flush: Procedure  # empties that buffer
    start: float = 0.0  # of the piece
    length: float = 0.0
    bounds_left: int = 0
    is_unsure: bool = False  # whether samples had to stand in for bounds


@optional
def bound_margin(stepper: Stepper, search: EventSearch, condition: Condition, low: float, high: float) -> None:
    """Put a stretch of the piece into the lanes, by Lagrange's interpolation, and bound the margin there."""
    slots = stepper.equations.slots
    points = search.points[0]
    times = fill(low) + fill(high - low) * points
    fractions = (times - fill(search.start)) / fill(search.length)
    for j in range(WIDTH):
        weight = fill(search.barycentric[j])
        for k in range(WIDTH):
            if k != j:
                weight = weight * (fractions - fill(lane(points, k)))
        search.interpolation[j] = weight
    for slot in range(GAINS, stepper.equations.n_slots):
        level = fill(lane(search.piece[slot], 0))  # taken off, so that a constant stays one in round-off
        slots[slot] = level + apply(search.interpolation, search.piece[slot] - level)
    slots[TIME] = times
    search.bounds_left -= 1
    evaluate(condition.bounds, slots)


@inner
def _between(rows: Rows, slot: int, point: int) -> float:
    """The larger value in the two cells that cover the interval after this check point."""
    return max(lane(rows[slot], point), lane(rows[slot], point + 1))


@inner
def _is_below(rows: Rows, point: int, level: float) -> bool:
    return not _between(rows, MARGIN_HIGH, point) >= level


@inner
def _is_above(rows: Rows, point: int, level: float) -> bool:
    return min(lane(rows[MARGIN_LOW], point), lane(rows[MARGIN_LOW], point + 1)) >= level


@inner
def _is_finest(low: float, high: float) -> bool:
    return not high - low > max(2 * FINEST_STRETCH * abs(high), 2 * TINY)


@optional
def locate(stepper: Stepper, search: EventSearch, condition: Condition, point: int, level: float) -> float:
    """The first time at which the margin reaches the level, between this lane and the next.

    The lanes are put around the root of the secant, in a stretch that shrinks quadratically while it holds the root.
    """
    slots = stepper.equations.slots
    before = lane(slots[TIME], point)
    after = lane(slots[TIME], point + 1)
    depth = level - lane(slots[MARGIN], point)
    height = lane(slots[MARGIN], point + 1) - level
    share = SECANT_ERROR
    while not _is_finest(before, after):
        root = before + (after - before) * (depth / (depth + height))
        reach = max(share * (after - before), FINEST_STRETCH * abs(root), TINY)
        low = root - reach if root - reach > before else before
        high = root + reach if root + reach < after else after
        bound_margin(stepper, search, condition, low, high)
        for sample in range(WIDTH):
            time = lane(slots[TIME], sample)
            excess = lane(slots[MARGIN], sample) - level
            if before < time < after and excess >= 0:
                after = time
                height = excess
            elif before < time < after:
                before = time
                depth = -excess
        is_caught = low <= before and after <= high
        share = share * min(share, SECANT_ERROR) if is_caught else 1.0
    return after


@optional
def search_piece(stepper: Stepper, search: EventSearch, condition: Condition, end: float, first_level: float) -> float:
    """The first time in the piece, up to `end`, at which the condition becomes true, or infinity.

    Before the piece's second check point, the margin must reach `first_level` and not only zero.
    """
    slots = stepper.equations.slots
    low = search.start
    width = end - low
    while low < end:
        high = min(low + max(width, FINEST_STRETCH * abs(low), TINY), end)
        bound_margin(stepper, search, condition, low, high)
        can_close_in = not _is_finest(low, high)
        width = 2 * (high - low)  # If this stretch is clear, the next is longer.
        low = high
        for point in range(WIDTH - 1):
            time = lane(slots[TIME], point)
            level = first_level if time - search.start < lane(search.points[0], 1) * search.length else 0.0
            holds_before = lane(slots[MARGIN], point) >= level
            is_clear = _is_below(slots, point, level) or _is_above(slots, point, level)
            may_rise = _between(slots, MAY_RISE, point) > 0 and not is_clear
            may_fall = _between(slots, MAY_FALL, point) > 0 and not is_clear
            if condition.truth == Truth.FALSE and holds_before:
                return min(time, end)
            if may_fall and not may_rise:
                if condition.truth == Truth.TRUE:
                    condition.truth = Truth.FADING
                continue
            if may_fall and can_close_in and search.bounds_left >= 0:
                low = time
                width = lane(slots[TIME], point + 1) - time
                break
            if may_fall and can_close_in:
                search.is_unsure = True
            if may_fall or is_clear or condition.truth == Truth.FADING:
                condition.truth = Truth.TRUE if holds_before else Truth.FALSE
            if condition.truth == Truth.FALSE and lane(slots[MARGIN], point + 1) >= level:
                return min(locate(stepper, search, condition, point, level), end)
    return math.inf


@optional
def search_dense_output(
    stepper: Stepper, dense: DenseOutput, search: EventSearch, condition: Condition, start: float, end: float
) -> float:
    """The first time from `start` to `end` at which the condition becomes true, or infinity. It goes piece by piece."""
    slots = stepper.equations.slots
    while start < end:
        if not dense_output(stepper, dense, start, True):
            search.is_unsure = True
            holds_at_end = end == stepper.clock.t and lane(condition.in_step[MARGIN], WIDTH - 1) >= 0
            return end if holds_at_end and condition.truth == Truth.FALSE else math.inf
        for slot in range(GAINS, stepper.equations.n_slots):
            search.piece[slot] = slots[slot]
        search.start = start
        search.length = lane(slots[LENGTH], 0)
        level = 0.0
        if start == stepper.clock.edges[0]:
            evaluate(condition.bounds, slots)
            if lane(slots[MARGIN], 0) > -TINY:  # The run starts on the edge.
                level = LEAVING * max(-lane(slots[MARGIN], 1), 0.0)
        piece_end = min(start + max(search.length, FINEST_STRETCH * abs(start)), end)
        time = search_piece(stepper, search, condition, piece_end, level)
        if time < math.inf:
            return time
        start = piece_end
    return math.inf


@inner
def _time_in_step(stepper: Stepper, search: EventSearch, point: int) -> float:
    clock = stepper.clock
    return clock.t if point == WIDTH - 1 else clock.last_time + clock.last_step * lane(search.points[0], point)


@inner
def _only_rises(rows: Rows, point: int) -> bool:
    return point < WIDTH - 1 and _between(rows, MAY_RISE, point) > 0 and not _between(rows, MAY_FALL, point) > 0


@optional
def search_rise(
    stepper: Stepper, dense: DenseOutput, search: EventSearch, condition: Condition, first: int, last: int
) -> float:
    """The event between two check points of the step, where the margin only rises, or infinity.

    The search starts a little before the root of the step's own samples, if the condition is still false there.
    """
    margins = condition.in_step[MARGIN]
    point = first
    while point + 1 < last and not lane(margins, point + 1) >= 0:
        point += 1
    before = _time_in_step(stepper, search, point)
    after = _time_in_step(stepper, search, point + 1)
    fraction = min(lane(margins, point) / (lane(margins, point) - lane(margins, point + 1)), 1.0)
    guess = before + fraction * (after - before) - dense.length / 2
    start = _time_in_step(stepper, search, first)
    end = _time_in_step(stepper, search, last)
    if start < guess:
        time = search_dense_output(stepper, dense, search, condition, guess, end)
        if time > guess:
            return time
    return search_dense_output(stepper, dense, search, condition, start, end)


@optional
def next_event(stepper: Stepper, dense: DenseOutput, search: EventSearch, condition: Condition, start: float) -> float:
    """The first time in the last step, from `start` on, at which the condition becomes true, or infinity."""
    rows = condition.in_step
    point = 0
    while point < WIDTH - 1:
        low = max(_time_in_step(stepper, search, point), start)
        following = point + 1
        time = math.inf
        may_rise = _between(rows, MAY_RISE, point) > 0
        may_fall = _between(rows, MAY_FALL, point) > 0
        has_jumped = condition.truth == Truth.FALSE and lane(rows[MARGIN], point) >= 0
        if _time_in_step(stepper, search, following) <= start:
            pass
        elif _is_below(rows, point, 0.0):
            condition.truth = Truth.FALSE
        elif _is_above(rows, point, 0.0) and condition.truth != Truth.FALSE:
            condition.truth = Truth.TRUE
        elif not (may_rise or has_jumped):
            if may_fall and condition.truth == Truth.TRUE:
                condition.truth = Truth.FADING
        elif may_fall or has_jumped or condition.truth == Truth.FADING:
            high = _time_in_step(stepper, search, following)
            time = search_dense_output(stepper, dense, search, condition, low, high)
        elif condition.truth == Truth.FALSE:
            while _only_rises(rows, following):
                following += 1
            time = search_rise(stepper, dense, search, condition, point, following)
        if time < math.inf:
            condition.truth = Truth.TRUE
            return time
        point = following
    return math.inf


@optional
def confirmed(stepper: Stepper, dense: DenseOutput, condition: Condition, time: float) -> float:
    """This time or one just after it, at which the condition holds in the row too. That has round-off of its own.

    The dense output is left solved for it.
    """
    later = time
    delay = ROUNDING_ERROR * max(abs(time), stepper.clock.last_step)
    for _ in range(MOST_DELAYS):
        if dense_output(stepper, dense, later, False):
            evaluate(condition.bounds, stepper.equations.slots)
            if lane(stepper.equations.slots[MARGIN], 0) >= 0:
                return later
        later = min(time + delay, stepper.clock.t)
        delay *= 2
    dense_output(stepper, dense, time, False)
    return time


@inner
def _screen(stepper: Stepper, condition: Condition) -> None:
    """Keep the bounds of the step just accepted, widened by the error of its own polynomials."""
    slots = stepper.equations.slots
    evaluate(condition.bounds, slots)
    error = fill(MARGIN_ERROR) * (slots[MARGIN_HIGH] - slots[MARGIN_LOW])
    condition.in_step[MARGIN] = slots[MARGIN]
    condition.in_step[MARGIN_LOW] = slots[MARGIN_LOW] - error
    condition.in_step[MARGIN_HIGH] = slots[MARGIN_HIGH] + error
    condition.in_step[MAY_RISE] = slots[MAY_RISE]
    condition.in_step[MAY_FALL] = slots[MAY_FALL]


@inner
def _record(stepper: Stepper, dense: DenseOutput, search: EventSearch, time: float, member: int, number: int) -> None:
    output = search.output
    write_solved_row(stepper, output, time, dense.error < math.inf)
    output.buffer[output.filled] = member
    output.buffer[output.filled + 1] = number
    output.filled += EVENT_TAGS
    if output.filled >= output.capacity:
        call(search.flush, search.piece, search.piece)


@optional
def find_events(stepper: Stepper, dense: DenseOutput, search: EventSearch, has_stop: bool, member: int) -> float:
    """Record the events in the step just accepted. Gives the first time at which the stop condition holds, if any."""
    first = 0 if has_stop else 1
    for number in range(first, search.n_conditions):
        _screen(stepper, search.conditions[number])

    stop_time = math.inf
    for number in range(first, search.n_conditions):
        condition = search.conditions[number]
        search.bounds_left = MOST_BOUNDS_WHEN_UNSURE if search.is_unsure else MOST_BOUNDS
        time = stepper.clock.last_time
        if not largest(condition.in_step[MARGIN_HIGH]) >= 0:
            condition.truth = Truth.FALSE
            continue
        while time <= stop_time:
            time = next_event(stepper, dense, search, condition, time)
            if time == math.inf:
                break
            time = confirmed(stepper, dense, condition, time)
            if number == 0:
                stop_time = time
                break
            _record(stepper, dense, search, time, member, number)
            time += max(FINEST_STRETCH * abs(time), TINY)
    return stop_time


@inner
def begin_search(search: EventSearch) -> None:
    """A run goes on only if its stop condition is false. One that holds from the start is no event."""
    search.is_unsure = False
    for number in range(search.n_conditions):
        search.conditions[number].truth = Truth.FADING if number else Truth.FALSE


OPTIONAL = bound_margin, locate, search_piece, search_dense_output, search_rise, next_event, confirmed, find_events
