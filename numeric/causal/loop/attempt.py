"""Attempt one step of a given length, and accept it. Fixed and adaptive steps share this."""

import math

from numeric.backend.arrays import WIDTH
from numeric.backend.native.linking import inner, separate
from numeric.causal.loop.collocation import advance_state, keep_upwind_values
from numeric.causal.loop.convergence import set_least_scales, set_patience
from numeric.causal.loop.dense_output import DenseOutput, solve_smooth_step
from numeric.causal.loop.equations import copy_state
from numeric.causal.loop.error_estimate import estimate_error, find_defects
from numeric.causal.loop.error_norm import keep_sizes
from numeric.causal.loop.fixed_point import solve_stages
from numeric.causal.loop.floor import floor, update_limits
from numeric.causal.loop.relaxed_tolerance import keep_local_errors
from numeric.causal.loop.sampling_error import keep_sampling_errors
from numeric.causal.loop.scheme import GaussScheme
from numeric.causal.loop.starting_values import keep_starting_values
from numeric.causal.loop.stepper import Stepper

MOST_ATTEMPTS = 400  # at one step; enough to shrink it through the whole range of float64


@separate
def _solve_step(stepper: Stepper, dense: DenseOutput, scheme: GaussScheme, h: float, afresh: bool) -> float:
    """Solve a step into the next state, and return its error, or infinity.

    With `afresh` it jumps from the smooth solution, and not from the end of the last step.
    """
    equations = stepper.equations
    states = stepper.states
    t = stepper.clock.t
    start = states.now
    if afresh:
        start = states.aside
        copy_state(equations, states.now, start)
        if not solve_smooth_step(stepper, dense, t, h, start, False):
            return math.inf
        keep_upwind_values(equations, 0, start)
    if not solve_stages(stepper, scheme, t, h, start, True):
        return math.inf
    advance_state(equations, scheme, h, start, states.next)
    find_defects(equations, scheme, stepper.sizes, stepper.accuracy, t, h, start)
    keep_upwind_values(equations, WIDTH - 1, states.next)
    return estimate_error(equations, stepper.sizes, stepper.accuracy, scheme.stages, h)


@separate
def attempt_step(stepper: Stepper, dense: DenseOutput, scheme: GaussScheme, h: float, passed_below: float) -> float:
    """Solve a step, and return the error by which it is judged, in units of the tolerance.

    No step can resolve the kick of a jump. Until that has passed, the error is that of the same step taken afresh. The
    kick has passed when the step's own error is under `passed_below`. If that is less than the tolerance, 1, it is also
    enough that the kick no longer doubles the error.
    """
    kick = stepper.kick
    error = _solve_step(stepper, dense, scheme, h, stepper.clock.steps == 0)
    if not (kick.is_passing and error > passed_below):
        kick.is_passing = False
        return error
    error_afresh = _solve_step(stepper, dense, scheme, h, True)
    if error_afresh <= 1:
        kick.is_passing = error > 2 * error_afresh or passed_below == 1
        if not _solve_step(stepper, dense, scheme, h, False) < math.inf:  # The step that is kept carries the kick.
            return math.inf
    return error_afresh


@inner
def clears_the_floor(stepper: Stepper, scheme: GaussScheme, h: float) -> bool:
    """Whether the step just solved is over its own floor, which may be higher than that at its start."""
    update_limits(stepper.limits, stepper.equations)
    return h > floor(stepper.limits, stepper.equations, scheme, h)


@separate
def accept_step(stepper: Stepper, scheme: GaussScheme, end: float, error: float) -> None:
    """Move on to the end of the step just solved, whose check points are still in the lanes."""
    equations = stepper.equations
    sizes = stepper.sizes
    accuracy = stepper.accuracy
    clock = stepper.clock
    h = end - clock.t
    time_constant = stepper.limits.time_constant

    stepper.kick.remaining *= min(scheme.threshold * time_constant / h, 1.0)
    if stepper.kick.is_passing:
        accuracy.worst_in_kick = max(accuracy.worst_in_kick, error)
    else:
        keep_local_errors(equations, sizes, accuracy, clock.t, h)
    set_patience(equations, stepper.iteration, sizes)
    keep_sampling_errors(equations, sizes, stepper.sampling, end, h, time_constant)
    keep_sizes(equations, sizes)

    states = stepper.states
    states.now, states.next = states.next, states.now
    clock.last_time = clock.t
    clock.t = end
    clock.last_step = h
    clock.steps += 1

    # An implicit equation is not extrapolated, lest the guess land on another root.
    keep_starting_values(equations, stepper.starting_values, end, equations.is_explicit)
    set_least_scales(equations, stepper.iteration, sizes, accuracy, h, time_constant)
