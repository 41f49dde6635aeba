"""Record the events of each step, and find the stop.

`event_location.py` gives the times at which a condition becomes true. Here those that round-off has repeated are
dropped, and each of the others gets a row in which its condition holds.
"""

import math

from numeric.backend.arrays import WIDTH
from numeric.backend.native.lanes import fill, lane, largest
from numeric.backend.native.linking import inner, optional
from numeric.backend.native.records import call
from numeric.causal.loop.conditions import Condition, Course, EventSearch, Truth, course_after
from numeric.causal.loop.dense_output import DenseOutput, dense_output
from numeric.causal.loop.equations import ROUNDING_ERROR, CompiledEquations, evaluate, shape
from numeric.causal.loop.event_location import (
    FINEST_STRETCH,
    bound_margin,
    locate,
    next_event,
    search_dense_output,
    search_piece,
    search_rise,
)
from numeric.causal.loop.output import write_solved_row
from numeric.causal.loop.stepper import Stepper
from numeric.problem.slots import BASE, MARGIN, MARGIN_HIGH, MARGIN_LOW, MAY_FALL, MAY_RISE, UPDATE
from numeric.problem.thresholds import (
    DOUBTFUL_GAP,
    GAP_ROUND_OFF,
    LEAST_JUMP,
    ROUND_OFF_GAP,
    TINY,
)
from symbolic.equations.stop_conditions import MARGIN_ERROR

MOST_DELAYS = 34  # of an event, each twice the last; at a turning point they must pass the square root of the round-off
MOST_RISING_DELAYS = 56  # which span the step. Where the margin cannot fall, no delay can reach a later event.
STOP = 0  # the number of its condition
EVENT_TAGS = 2  # numbers that follow the row of an event
MOST_BOUNDS = 200_000  # in one step; a margin that is round-off for a while would take them all
MOST_BOUNDS_WHEN_UNSURE = 200  # in each step after that, which would otherwise cost as much again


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
    is_still_rising = later == stepper.clock.t and course_after(condition.in_step, WIDTH - 2, 0.0) == Course.RISES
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
