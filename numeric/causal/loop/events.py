"""Event location: the times at which a condition becomes true, which is where its margin rises to zero.

Between two check points, bounds show whether the margin can rise to zero, fall below it, or both. On the step's own
polynomials they rule out most of the run at once. The rest is covered by pieces of the dense output, which are right to
round-off. There a stretch that can only rise has at most one event, and one that can do both is looked at more closely.

Whether a rise is an event depends on the `Truth` of the condition before it. That follows the bounds where it can, and
not the sign of each sample, which round-off may change several times around one crossing.
"""

import math
from enum import IntEnum

from numeric.backend.arrays import WIDTH
from numeric.backend.native.lanes import fill, lane, largest
from numeric.backend.native.linking import inner, optional
from numeric.backend.native.records import Procedure, Reals, Record, Rows, Table, apply, call
from numeric.causal.loop.dense_output import DenseOutput, dense_output
from numeric.causal.loop.equations import ROUNDING_ERROR, CompiledEquations, Routine, evaluate, shape
from numeric.causal.loop.output import Output, write_solved_row
from numeric.causal.loop.stepper import Stepper
from numeric.problem.slots import BASE, GAINS, LENGTH, MARGIN, MARGIN_HIGH, MARGIN_LOW, MAY_FALL, MAY_RISE, TIME, UPDATE
from numeric.problem.thresholds import (
    DOUBTFUL_GAP,
    GAP_ROUND_OFF,
    LEAST_JUMP,
    LEAVING,
    ROUND_OFF_GAP,
    SECANT_ERROR,
    TINY,
)
from symbolic.equations.stop_conditions import MARGIN_ERROR

FINEST_STRETCH = 5e-16  # of t: a stretch whose check points are all the floats in it
MOST_DELAYS = 34  # of an event, each twice the last; at a turning point they must pass the square root of the round-off
MOST_RISING_DELAYS = 56  # which span the step. Where the margin cannot fall, no delay can reach a later event.
# Of its length: how far before an expected event a piece starts. One centred on a zero of A would have no defect by
# symmetry, and its length would take several trials.
LEAD = 1 / 8
STOP = 0  # the number of its condition
EVENT_TAGS = 2  # numbers that follow the row of an event
MOST_BOUNDS = 200_000  # in one step; a margin that is round-off for a while would take them all
MOST_BOUNDS_WHEN_UNSURE = 200  # in each step after that, which would otherwise cost as much again


class Truth(IntEnum):
    """What is known of a condition at the time that its search has reached."""

    FALSE = 0
    TRUE = 1
    FADING = 2  # It may have ceased to hold, and has not begun to. The next accurate sample tells.


class Course(IntEnum):
    """What bounds show of the margin between two check points."""

    BELOW = 0  # It stays below zero.
    ABOVE = 1  # It stays at or above zero.
    STEADY = 2  # It is near zero, but none of the inequalities changes.
    RISES = 3  # It may rise to zero, but cannot fall below.
    FALLS = 4  # It may fall below zero, but cannot rise to it.
    TURNS = 5  # It may do both.


class Condition(Record):
    bounds: Routine  # fills MARGIN, its bounds, MAY_RISE and MAY_FALL
    in_step: Rows  # those slots in the last step, on its own polynomials
    is_stop: bool = False
    truth: Truth = Truth.FALSE
    last_held: float = -math.inf  # the last time at which a piece showed it to hold
    piece_length: float = 0.0  # that should suit its next piece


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
def _course(rows: Rows, point: int, level: float) -> Course:
    """After this check point, with `level` in place of zero."""
    if not _between(rows, MARGIN_HIGH, point) >= level:
        return Course.BELOW
    if min(lane(rows[MARGIN_LOW], point), lane(rows[MARGIN_LOW], point + 1)) >= level:
        return Course.ABOVE
    may_fall = _between(rows, MAY_FALL, point) > 0
    if _between(rows, MAY_RISE, point) > 0:
        return Course.TURNS if may_fall else Course.RISES
    return Course.FALLS if may_fall else Course.STEADY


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
            holds = lane(slots[MARGIN], point) >= level
            if holds:
                if condition.truth == Truth.FALSE:
                    return min(time, end)
                condition.last_held = time

            course = _course(slots, point, level)
            if course == Course.FALLS:
                if condition.truth == Truth.TRUE:
                    condition.truth = Truth.FADING
                continue
            if course == Course.TURNS and can_close_in:
                if search.bounds_left >= 0:  # The next stretch is this interval.
                    low = time
                    width = lane(slots[TIME], point + 1) - time
                    break
                search.is_unsure = True

            # While the margin cannot fall, a condition stays true even if round-off puts a sample below zero.
            stays_true = condition.truth == Truth.TRUE and (course == Course.RISES or course == Course.STEADY)
            condition.truth = Truth.TRUE if holds or stays_true else Truth.FALSE
            if condition.truth == Truth.FALSE and lane(slots[MARGIN], point + 1) >= level:
                return min(locate(stepper, search, condition, point, level), end)
    return math.inf


@inner
def _level_at_step_start(stepper: Stepper, search: EventSearch, condition: Condition) -> float:
    """The `first_level` for the piece in the lanes, which starts where the step does.

    There the dense output is off by the error of the step. If that changes the margin's sign, and the margin may turn,
    a crossing cannot be told from the one before it.
    """
    slots = stepper.equations.slots
    evaluate(condition.bounds, slots)
    margin = lane(slots[MARGIN], 0)
    is_disputed = (margin >= 0) != (lane(condition.in_step[MARGIN], 0) >= 0)
    if is_disputed and _course(condition.in_step, 0, 0.0) == Course.TURNS and not condition.is_stop:
        search.is_unsure = True
    starts_run_on_edge = stepper.clock.last_time == stepper.clock.edges[0] and margin > -TINY
    return LEAVING * max(-lane(slots[MARGIN], 1), 0.0) if starts_run_on_edge else 0.0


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
        level = _level_at_step_start(stepper, search, condition) if start == stepper.clock.last_time else 0.0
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
    guess = before + fraction * (after - before) - LEAD * dense.length
    start = _time_in_step(stepper, search, first)
    end = _time_in_step(stepper, search, last)
    if start < guess < end:
        time = search_dense_output(stepper, dense, search, condition, guess, end)
        if time > guess:
            return time
    return search_dense_output(stepper, dense, search, condition, start, end)


@optional
def next_event(stepper: Stepper, dense: DenseOutput, search: EventSearch, condition: Condition, start: float) -> float:
    """The first time in the last step, from `start` on, at which the condition becomes true, or infinity."""
    rows = condition.in_step
    point = 0
    while point < WIDTH - 1 and _time_in_step(stepper, search, point + 1) <= start:
        point += 1
    while point < WIDTH - 1:
        following = point + 1
        time = math.inf
        course = _course(rows, point, 0.0)
        has_jumped = condition.truth == Truth.FALSE and lane(rows[MARGIN], point) >= 0
        if course == Course.BELOW:
            condition.truth = Truth.FALSE
        elif course == Course.TURNS or has_jumped or (course == Course.RISES and condition.truth == Truth.FADING):
            low = max(_time_in_step(stepper, search, point), start)
            high = _time_in_step(stepper, search, following)
            time = search_dense_output(stepper, dense, search, condition, low, high)
        elif course == Course.ABOVE:
            condition.truth = Truth.TRUE
        elif course == Course.FALLS and condition.truth == Truth.TRUE:
            condition.truth = Truth.FADING
        elif course == Course.RISES and condition.truth == Truth.FALSE:
            while following < WIDTH - 1 and _course(rows, following, 0.0) == Course.RISES:
                following += 1
            time = search_rise(stepper, dense, search, condition, point, following)
        if time < math.inf:
            condition.truth = Truth.TRUE
            return time
        point = following
    return math.inf


@inner
def _gap(stepper: Stepper, earlier: float, later: float) -> float:
    """The time between these two beyond their round-off, in steps."""
    return (later - earlier - GAP_ROUND_OFF * abs(later)) / stepper.clock.last_step


@inner
def _update_highest(equations: CompiledEquations) -> None:
    """Give the lanes the A of the equations, as a row has it. A's own polynomial is of lower order."""
    slots = equations.slots
    for index in range(equations.n_groups):
        slot, end, stride, order, top = shape(equations, index)
        while slot < end:
            slots[slot + order] = slots[slot + top + BASE] + slots[slot + top + UPDATE]
            slot += stride


@optional
def write_event(stepper: Stepper, dense: DenseOutput, search: EventSearch, condition: Condition, time: float) -> float:
    """Write the row for this time or one just after it, in which the condition holds despite its own round-off.

    Gives the time of that row. If the rows put the event just past this step, it is left to the next, with infinity.
    """
    output = search.output
    row_start = output.filled
    later = time
    delay = ROUNDING_ERROR * max(abs(time), stepper.clock.last_step)
    may_fall = largest(condition.in_step[MAY_FALL]) > 0
    for _ in range(MOST_DELAYS if may_fall else MOST_RISING_DELAYS):
        if dense_output(stepper, dense, later, False):
            write_solved_row(stepper, output, later, True)
            _update_highest(stepper.equations)
            evaluate(condition.bounds, stepper.equations.slots)
            if lane(stepper.equations.slots[MARGIN], 0) >= 0:
                return later
            output.filled = row_start
        later = min(time + delay, stepper.clock.t)
        delay *= 2
    is_solved = dense_output(stepper, dense, time, False)
    is_still_rising = later == stepper.clock.t and _course(condition.in_step, WIDTH - 2, 0.0) == Course.RISES
    if is_solved and (is_still_rising or _gap(stepper, time, stepper.clock.t) < ROUND_OFF_GAP):
        condition.truth = Truth.FALSE
        return math.inf
    search.is_unsure = True
    write_solved_row(stepper, output, time, is_solved)
    return time


@inner
def _screen(stepper: Stepper, condition: Condition) -> None:
    """Keep the bounds of the step just accepted, widened by the error of its own polynomials."""
    slots = stepper.equations.slots
    evaluate(condition.bounds, slots)
    if stepper.clock.segment and stepper.clock.last_time == stepper.clock.edges[stepper.clock.segment]:
        # At a break point the margin may jump. If it is negative on either side, the next rise is an event.
        before = lane(condition.in_step[MARGIN], WIDTH - 1)
        after = lane(slots[MARGIN], 0)
        if min(before, after) < 0 and abs(after - before) > LEAST_JUMP * abs(lane(slots[MARGIN], 1) - after):
            condition.truth = Truth.FALSE
    error = fill(MARGIN_ERROR) * (slots[MARGIN_HIGH] - slots[MARGIN_LOW])
    condition.in_step[MARGIN] = slots[MARGIN]
    condition.in_step[MARGIN_LOW] = slots[MARGIN_LOW] - error
    condition.in_step[MARGIN_HIGH] = slots[MARGIN_HIGH] + error
    condition.in_step[MAY_RISE] = slots[MAY_RISE]
    condition.in_step[MAY_FALL] = slots[MAY_FALL]


@inner
def _is_new(stepper: Stepper, search: EventSearch, condition: Condition, time: float) -> bool:
    """Whether the condition was false before this time for longer than round-off would make it."""
    gap = _gap(stepper, condition.last_held, time)
    if ROUND_OFF_GAP < gap < DOUBTFUL_GAP:
        search.is_unsure = True
    return gap > ROUND_OFF_GAP


@inner
def _tag_row(search: EventSearch, member: int, number: int) -> None:
    output = search.output
    output.buffer[output.filled] = member
    output.buffer[output.filled + 1] = number
    output.filled += EVENT_TAGS
    if output.filled >= output.capacity:
        call(search.flush, search.piece, search.piece)


@optional
def search_step(
    stepper: Stepper, dense: DenseOutput, search: EventSearch, number: int, member: int, end: float
) -> float:
    """Record the events of one condition in the last step, up to `end`. For the stop, give its time or infinity."""
    condition = search.conditions[number]
    search.bounds_left = MOST_BOUNDS_WHEN_UNSURE if search.is_unsure else MOST_BOUNDS
    time = next_event(stepper, dense, search, condition, stepper.clock.last_time)
    while time <= end:
        if condition.is_stop:
            row_start = search.output.filled
            time = write_event(stepper, dense, search, condition, time)
            search.output.filled = row_start  # The run writes its last row itself.
            return time
        if _is_new(stepper, search, condition, time):
            time = write_event(stepper, dense, search, condition, time)
            if time == math.inf:
                break
            _tag_row(search, member, number)
        condition.last_held = time
        time = next_event(stepper, dense, search, condition, time + max(FINEST_STRETCH * abs(time), TINY))
    return math.inf


@optional
def find_events(stepper: Stepper, dense: DenseOutput, search: EventSearch, has_stop: bool, member: int) -> float:
    """Record the events in the step just accepted. Gives the first time at which the stop condition holds, if any."""
    first = STOP if has_stop else STOP + 1
    _update_highest(stepper.equations)
    for number in range(first, search.n_conditions):  # before the dense output takes the lanes
        _screen(stepper, search.conditions[number])

    stop_time = math.inf
    length_for_rows = dense.length  # Each search has its own, so that it changes no digit of another or of the rows.
    for number in range(first, search.n_conditions):
        condition = search.conditions[number]
        if largest(condition.in_step[MARGIN_HIGH]) >= 0:
            dense.length = condition.piece_length
            end = min(stop_time, stepper.clock.t)
            stop_time = min(search_step(stepper, dense, search, number, member, end), stop_time)
            condition.piece_length = dense.length
        else:
            condition.truth = Truth.FALSE
    dense.length = search.conditions[STOP].piece_length if stop_time < math.inf else length_for_rows
    return stop_time


@inner
def begin_search(search: EventSearch) -> None:
    """A run goes on only if its stop condition is false. One that holds from the start is no event."""
    search.is_unsure = False
    for number in range(search.n_conditions):
        condition = search.conditions[number]
        condition.is_stop = number == STOP
        condition.truth = Truth.FALSE if condition.is_stop else Truth.FADING
        condition.last_held = -math.inf
        condition.piece_length = 0.0


OPTIONAL = (
    bound_margin,
    locate,
    search_piece,
    search_dense_output,
    search_rise,
    next_event,
    write_event,
    search_step,
    find_events,
)
