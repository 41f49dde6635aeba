"""The whole stepping loop, for a batch of initial states. It returns now and then, and can be called again.

Compiled code cannot call the properties of `Status`, and compares by their order instead.
"""

import math
from collections.abc import Callable
from functools import cache

import numba

from numeric.backend import compiling
from numeric.backend.arrays import WIDTH
from numeric.backend.native.lanes import fill, lane, largest
from numeric.backend.native.linking import c_function, inner, link, separate
from numeric.backend.native.records import Procedure, Record
from numeric.causal.loop.adaptive_step import adaptive_step
from numeric.causal.loop.batch import Batch, Member
from numeric.causal.loop.checkpoints import Checkpoints, keep_checkpoint
from numeric.causal.loop.conditions import EventSearch
from numeric.causal.loop.dense_output import DenseOutput
from numeric.causal.loop.equations import copy_state, root_separation
from numeric.causal.loop.error_norm import relative_to_peaks
from numeric.causal.loop.events import begin_search, find_events
from numeric.causal.loop.features import is_feature_near
from numeric.causal.loop.fixed_step import fixed_step
from numeric.causal.loop.output import Output, next_time, write_row
from numeric.causal.loop.relaxed_tolerance import error_against_peaks
from numeric.causal.loop.short_steps import count_short_steps, is_chattering, is_crawling
from numeric.causal.loop.start import reset, take_initial_state
from numeric.causal.loop.stepper import Stepper
from numeric.problem.slots import DETERMINANT, MARGIN, WATCH, WHEN
from numeric.problem.status import Status
from numeric.problem.thresholds import ROOTS_IMMINENT

FIRST_HALF = 12  # So many of the separate functions are about half of the compiling.
ROOTS_MET = 1e-2  # the determinant, over its largest so far, below which a failure is put down to two roots meeting


class Loop(Record):
    """All that the loop works on."""

    stepper: Stepper
    dense: DenseOutput
    search: EventSearch
    output: Output
    checkpoints: Checkpoints
    batch: Batch


@inner
def _observe(stepper: Stepper, member: Member) -> None:
    """Record what the lanes show of the step just accepted, or of the initial state."""
    slots = stepper.equations.slots
    member.reached = stepper.clock.t
    member.watched = max(member.watched, largest(slots[WATCH]))
    member.determinant = abs(lane(slots[DETERMINANT], WIDTH - 1))
    member.largest_determinant = max(member.largest_determinant, member.determinant)
    if stepper.clock.steps:
        member.root_separation = min(member.root_separation, root_separation(stepper.equations))
    else:
        member.root_separation = 1.0


@inner
def _roots_are_meeting(stepper: Stepper, member: Member) -> bool:
    """Whether the determinant is small, and at the rate of the last step is about to vanish."""
    clock = stepper.clock
    fall = abs(lane(stepper.equations.slots[DETERMINANT], 0)) - member.determinant
    is_imminent = member.determinant * clock.last_step < fall * ROOTS_IMMINENT * (clock.t - clock.edges[0])
    return is_imminent and member.determinant < ROOTS_MET * member.largest_determinant


@inner
def _judge_dense_output(loop: Loop, member: Member, t: float) -> None:
    """End the run at `t` if the dense output there is too far off. Under a relaxed tolerance, only the floor can."""
    dense = loop.dense
    is_strict = not loop.stepper.accuracy.relaxed_limit > 0
    if is_strict or dense.error < math.inf:
        member.row_error = max(member.row_error, dense.error)
        is_floored = dense.is_at_shortest and not loop.batch.has_switches
        if dense.error > loop.batch.row_limit and (is_strict or is_floored):
            member.status = Status.NOT_SEPARATE
            member.reached = t


@separate
def begin(loop: Loop, member: Member) -> None:
    stepper = loop.stepper
    equations = stepper.equations
    batch = loop.batch
    for slot in range(equations.n_slots):
        stepper.states.initial.values[slot] = batch.states[batch.index * equations.n_slots + slot]
    reset(stepper)
    take_initial_state(stepper)
    loop.output.rows = 0
    loop.output.last_time = -math.inf
    loop.output.alpha_error = 0.0
    loop.dense.length = 0.0
    begin_search(loop.search)

    checkpoints = loop.checkpoints
    copy_state(equations, stepper.states.now, checkpoints.older)
    copy_state(equations, stepper.states.now, checkpoints.newer)
    checkpoints.older_time = checkpoints.newer_time = stepper.clock.t

    _observe(stepper, member)
    is_stopped = batch.has_stop and lane(equations.slots[MARGIN], 0) >= 0
    member.status = Status.STOPPED if is_stopped else Status.RUNNING
    member.is_after_feature = not batch.is_opaque and is_feature_near(stepper, True)


@inner
def _next_edge(stepper: Stepper) -> float:
    """The end of the segment in which the next step lies. At a break point, the formulas take their next piece."""
    clock = stepper.clock
    if clock.t == clock.edges[clock.segment + 1]:
        clock.segment += 1
        stepper.kick.is_passing = stepper.limits.time_constant > 0
        stepper.kick.remaining = 1.0
    edge = clock.edges[clock.segment + 1]
    stepper.equations.slots[WHEN] = fill((clock.edges[clock.segment] + edge) / 2)
    return edge


@inner
def _status_after_step(loop: Loop, member: Member) -> Status:
    clock = loop.stepper.clock
    if clock.t == clock.edges[clock.n_segments]:
        return Status.DONE
    if is_chattering(loop.batch, member):
        return Status.STICKS
    if is_crawling(loop.batch, member):
        return Status.NOT_SEPARATE
    return Status.ROOTS_MEET if _roots_are_meeting(loop.stepper, member) else Status.RUNNING


@separate
def step(loop: Loop, member: Member) -> None:
    """Take one step, and see whether the run ends in it."""
    stepper = loop.stepper
    clock = stepper.clock
    keep_checkpoint(loop.checkpoints, stepper, member.longest_step)
    edge = _next_edge(stepper)
    if stepper.controller.dt:
        member.status = fixed_step(stepper, loop.dense, edge)
    else:
        member.status = adaptive_step(stepper, loop.dense, edge)
    if member.status != Status.RUNNING:
        return

    _observe(stepper, member)
    count_short_steps(stepper, loop.batch, member)
    member.status = _status_after_step(loop, member)
    if clock.steps == 1:  # The first step started from the dense output.
        _judge_dense_output(loop, member, clock.edges[0])
    if (loop.batch.has_stop or loop.search.n_conditions > 1) and member.reached == clock.t:
        time = find_events(stepper, loop.dense, loop.search, loop.batch.has_stop, loop.batch.index)
        if time < math.inf:
            member.status = Status.STOPPED
            member.reached = time


@separate
def judge_run(loop: Loop, member: Member) -> None:
    """Revise the status of a run that has ended, by what could not be known before."""
    stepper = loop.stepper
    member.step_error = error_against_peaks(stepper.equations, stepper.sizes, stepper.accuracy)
    member.least_refused = stepper.accuracy.least_refused
    is_lost = 0 < stepper.accuracy.relaxed_limit < member.step_error and stepper.accuracy.deferred_since < math.inf
    if is_lost and member.status != Status.INTERRUPTED:  # Nothing since can be trusted.
        member.status = Status.UNRESOLVED if stepper.controller.dt else Status.NOT_SEPARATE
        member.reached = stepper.accuracy.deferred_since
        member.least_refused = member.step_error

    is_failure = member.status > Status.FULL
    if is_failure and member.determinant < ROOTS_MET * member.largest_determinant:
        member.status = Status.ROOTS_MEET

    is_complete = member.status <= Status.STOPPED
    member.is_before_feature = is_complete and not loop.batch.is_opaque and is_feature_near(stepper, False)
    if member.is_before_feature and not stepper.accuracy.relaxed_limit:
        member.status = Status.NOT_SEPARATE


@separate
def finish(loop: Loop, member: Member) -> None:
    """Record how a run went, and turn to the next member."""
    stepper = loop.stepper
    equations = stepper.equations
    sampling = stepper.sampling
    sizes = stepper.sizes
    accuracy = stepper.accuracy
    member.sampling_error = relative_to_peaks(equations, sizes, accuracy, sampling.so_far)
    member.time_round_off = relative_to_peaks(equations, sizes, accuracy, sampling.time_round_off)
    member.round_off = relative_to_peaks(equations, sizes, accuracy, accuracy.largest_round_off)
    member.ripple_error = relative_to_peaks(equations, sizes, accuracy, sampling.ripple)
    if accuracy.relaxed_limit:  # Otherwise the run has ended where there was a ringing.
        ringing = relative_to_peaks(equations, sizes, accuracy, sampling.ringing)
        member.ripple_error = max(member.ripple_error, ringing)
    member.alpha_error = loop.output.alpha_error
    member.is_stop_unsure = loop.search.is_unsure
    member.rows = loop.output.rows
    member.steps = stepper.clock.steps
    member.time_constant = stepper.limits.time_constant
    member.kick_remaining = stepper.kick.remaining * member.time_constant / stepper.clock.last_step
    member.culprit = stepper.accuracy.culprit
    member.checkpoint_time = loop.checkpoints.older_time

    batch = loop.batch
    for slot in range(equations.n_slots):
        batch.states[batch.index * equations.n_slots + slot] = loop.checkpoints.older.values[slot]
    batch.index += 1


@separate
def advance(loop: Loop) -> None:
    """Write rows and take steps, until the batch is done, the buffer is full or the budget is spent."""
    batch = loop.batch
    output = loop.output
    clock = loop.stepper.clock
    while batch.index < batch.count and output.filled < output.capacity and batch.budget > 0:
        batch.budget -= 1
        member = batch.members[batch.index]
        if member.status == Status.NEW:
            begin(loop, member)
        due = next_time(output, clock.edges[0], member.reached)
        if member.status > Status.DONE:  # The last row says where the run ended.
            due = min(due, member.reached)
        # The first row waits for the first step, which shows on what scale to look at the solution.
        if output.last_time < due <= member.reached and (clock.steps or member.status != Status.RUNNING):
            write_row(loop.stepper, loop.dense, output, due)
            if member.status <= Status.STOPPED:
                _judge_dense_output(loop, member, due)
        elif member.status == Status.RUNNING:
            step(loop, member)
        else:
            judge_run(loop, member)
            finish(loop, member)


@cache
def stepping_loop() -> Callable[[Loop], None]:
    """Compile or load `advance`. On an empty cache, a second process compiles half. If it fails, this one does."""
    if numba.config.DISABLE_JIT:
        return advance
    with compiling.assisted(__name__):
        link(slice(FIRST_HALF))
    link(slice(FIRST_HALF, None))
    return Procedure(c_function(advance))


def assist() -> None:
    """The work of the second process."""
    link(slice(FIRST_HALF, None), for_cache_only=True)
