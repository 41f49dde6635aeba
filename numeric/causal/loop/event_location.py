"""Event location: the next time in a step at which a condition becomes true, where its margin rises to zero.

Between two check points, bounds show whether the margin can rise to zero, fall below it, or both. On the step's own
polynomials they rule out most of the run at once. The rest is covered by pieces of the dense output, which are right to
round-off. There a stretch that can only rise has at most one event, and one that can do both is looked at more closely.

Begin reading at `next_event`.
"""

import math

from numeric.backend.arrays import WIDTH
from numeric.backend.native.lanes import fill, lane
from numeric.backend.native.linking import inner, optional
from numeric.backend.native.records import apply
from numeric.causal.loop.conditions import Condition, Course, EventSearch, Truth, course_after
from numeric.causal.loop.dense_output import DenseOutput, dense_output
from numeric.causal.loop.equations import evaluate
from numeric.causal.loop.stepper import Stepper
from numeric.problem.slots import GAINS, LENGTH, MARGIN, TIME
from numeric.problem.thresholds import LEAVING, SECANT_ERROR, TINY

FINEST_STRETCH = 5e-16  # of t: a stretch whose check points are all the floats in it
# Of its length: how far before an expected event a piece starts. One centred on a zero of A would have no defect by
# symmetry, and its length would take several trials.
LEAD = 1 / 8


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

            course = course_after(slots, point, level)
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
    if is_disputed and course_after(condition.in_step, 0, 0.0) == Course.TURNS and not condition.is_stop:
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


@inner
def _interval_at(stepper: Stepper, search: EventSearch, time: float) -> int:
    """The last check point of the step that is not after this time."""
    point = 0
    while point < WIDTH - 1 and _time_in_step(stepper, search, point + 1) <= time:
        point += 1
    return point


@inner
def _end_of_rise(condition: Condition, point: int) -> int:
    """The check point up to which the margin only rises, from this one."""
    while point < WIDTH - 1 and course_after(condition.in_step, point, 0.0) == Course.RISES:
        point += 1
    return point


@inner
def _bounds_leave_it_open(condition: Condition, point: int, course: Course) -> bool:
    """Whether only the dense output can tell if there is an event after this check point."""
    has_jumped = condition.truth == Truth.FALSE and lane(condition.in_step[MARGIN], point) >= 0
    may_return = course == Course.RISES and condition.truth == Truth.FADING
    return course == Course.TURNS or has_jumped or may_return


@optional
def next_event(stepper: Stepper, dense: DenseOutput, search: EventSearch, condition: Condition, start: float) -> float:
    """The first time in the last step, from `start` on, at which the condition becomes true, or infinity."""
    point = _interval_at(stepper, search, start)
    while point < WIDTH - 1:
        following = point + 1
        time = math.inf
        course = course_after(condition.in_step, point, 0.0)
        if course == Course.BELOW:
            condition.truth = Truth.FALSE
        elif _bounds_leave_it_open(condition, point, course):
            low = max(_time_in_step(stepper, search, point), start)
            high = _time_in_step(stepper, search, following)
            time = search_dense_output(stepper, dense, search, condition, low, high)
        elif course == Course.ABOVE:
            condition.truth = Truth.TRUE
        elif course == Course.FALLS and condition.truth == Truth.TRUE:
            condition.truth = Truth.FADING
        elif course == Course.RISES and condition.truth == Truth.FALSE:
            following = _end_of_rise(condition, following)
            time = search_rise(stepper, dense, search, condition, point, following)
        if time < math.inf:
            condition.truth = Truth.TRUE
            return time
        point = following
    return math.inf
