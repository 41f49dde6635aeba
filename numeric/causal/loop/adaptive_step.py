"""Take one step that meets the tolerance, between the floor and the ceiling.

A step that fails is shortened until the floor is in the way. It is then given fewer stages, which lower the floor.
"""

import math

from numeric.backend.native.linking import inner, separate
from numeric.causal.loop.attempt import MOST_ATTEMPTS, accept_step, attempt_step, clears_the_floor
from numeric.causal.loop.dense_output import DenseOutput
from numeric.causal.loop.equations import root_separation
from numeric.causal.loop.error_norm import largest_size, tolerance
from numeric.causal.loop.floor import FLOOR_MARGIN, floor
from numeric.causal.loop.look_ahead import is_culprit_rising, look_ahead
from numeric.causal.loop.relaxed_tolerance import relaxed_error
from numeric.causal.loop.sampling_error import ringing_factor, sampling_error
from numeric.causal.loop.scheme import GaussScheme
from numeric.causal.loop.step_size_control import after_acceptance, after_rejection
from numeric.causal.loop.stepper import Stepper
from numeric.problem.status import Status
from numeric.problem.thresholds import ROOTS_APART

EVEN_STEPS = 32  # From so many steps before an edge the rest is divided evenly, so that no short step is left over.
EVEN_MARGIN = (1 + FLOOR_MARGIN) / 2  # over the floor, that those steps keep
COUNT_ROUND_OFF = 1e-9  # A number of steps that is this little over a whole one is not rounded up.
LOST_IN_TIME = 1e-13  # A step this short against t has nodes that float64 can hardly tell apart.
LEAST_TIME = 1e-12  # of the way to the next edge; it stands in for t where that is smaller


@inner
def adaptive_end(stepper: Stepper, scheme: GaussScheme, wanted: float, edge: float) -> float:
    """End a step as near to the wanted length as the floor and the ceiling allow. NaN if this scheme has no room."""
    t = stepper.clock.t
    remaining = edge - t
    ceiling = stepper.limits.ceilings[scheme.stages]
    h = min(wanted, ceiling, remaining)
    lowest = floor(stepper.limits, stepper.equations, scheme, h)
    if lowest >= remaining or FLOOR_MARGIN * lowest > ceiling:
        return math.nan
    longest = max(stepper.accuracy.max_step, 2 * lowest)  # The user's limit gives way to the floor.
    h = max(min(h, longest), FLOOR_MARGIN * lowest)
    if remaining < EVEN_STEPS * h:
        count = math.ceil(remaining / h - COUNT_ROUND_OFF)
        if remaining / count < EVEN_MARGIN * lowest:
            count -= 1
        return edge if count <= 1 else t + remaining / count
    return t + h


@inner
def _judge(stepper: Stepper, h: float, error: float, is_shortest: bool, is_lost: bool) -> tuple[float, bool]:
    """The error that counts for a solved step, and whether it will do.

    The causal method alone goes on where it cannot look closer. Its shortest step has the relaxed tolerance, and the
    sampling error of that step is only recorded, for a warning.
    """
    equations = stepper.equations
    is_relaxed = is_shortest and stepper.accuracy.relaxed_limit != 0
    limit = 1.0
    if is_relaxed and error < math.inf:
        error = min(error, relaxed_error(equations, stepper.sizes, stepper.accuracy))
        if not is_lost:
            limit = stepper.accuracy.relaxed_limit
    if error <= limit:
        between_samples = sampling_error(equations, stepper.sizes, stepper.accuracy, stepper.sampling, h)
        if not is_relaxed:
            error = max(error, between_samples)
    return error, error <= limit


@inner
def _drop_a_stage(stepper: Stepper, error: float, is_lost: bool) -> Status:
    """Lower the floor, after the shortest step has failed with this error. Return why not, if that cannot help."""
    controller = stepper.controller
    accuracy = stepper.accuracy
    accuracy.least_refused = min(accuracy.least_refused, error)
    if is_lost:
        return Status.SINGULAR
    if controller.stages == controller.least_stages:
        return Status.SINGULAR if accuracy.least_refused == math.inf else Status.NOT_SEPARATE
    controller.stages -= 1
    return Status.RUNNING


@inner
def _sets_modes_ringing(stepper: Stepper, h: float) -> bool:
    """Only the Dirac method can follow that. The causal method alone goes on, and warns."""
    equations = stepper.equations
    factor = ringing_factor(equations, stepper.sampling, h, stepper.limits.time_constant)
    if factor and not stepper.accuracy.relaxed_limit:
        for index in range(equations.n_groups):
            alpha = equations.groups[index].alpha
            allowed = tolerance(stepper.accuracy, largest_size(stepper.sizes, alpha))
            if factor * stepper.sampling.in_step[alpha] > allowed:
                return True
    return False


@inner
def _error_of_attempt(stepper: Stepper, dense: DenseOutput, scheme: GaussScheme, h: float) -> float:
    """It is infinite if the scheme has no room, or if two roots of an implicit equation may meet in the step."""
    estimate = attempt_step(stepper, dense, scheme, h, 1.0) if h > 0 else math.inf
    return estimate if root_separation(stepper.equations) > ROOTS_APART else math.inf


@inner
def _least_next_step(h: float, rejected: float, is_shortest: bool, resolves_modes: bool) -> float:
    """After a step that is accepted: the length under which the next would do no better, or 0."""
    if is_shortest and rejected < math.inf:
        return rejected
    return h if is_shortest or resolves_modes else 0.0


@separate
def adaptive_step(stepper: Stepper, dense: DenseOutput, edge: float) -> Status:
    """Advance by one step toward the edge, or return why not."""
    controller = stepper.controller
    t = stepper.clock.t
    controller.stages = min(controller.stages + 1, controller.most_stages)
    stepper.accuracy.least_refused = math.inf
    rejected = math.inf  # the length of the last attempt, if it was too long
    last_error = math.inf
    looked_until = t
    for _ in range(MOST_ATTEMPTS):
        scheme = stepper.schemes[controller.stages - 1]
        end = adaptive_end(stepper, scheme, controller.wanted, edge)
        h = end - t
        estimate = _error_of_attempt(stepper, dense, scheme, h)

        is_lost = h < LOST_IN_TIME * max(abs(t), LEAST_TIME * (edge - t))
        # Extra modes that do not grow set no floor, but a step that begins to resolve them stops getting better.
        resolves_modes = h < scheme.threshold * stepper.limits.time_constant
        has_stalled = resolves_modes and last_error <= estimate < math.inf
        is_shortest = is_lost or has_stalled or not h < rejected
        # A size that is reached only beyond the edge is the last resort.
        horizon = math.inf if is_shortest else edge
        if 1 < estimate < math.inf and looked_until < horizon and is_culprit_rising(stepper):
            look_ahead(stepper, h, horizon)
            looked_until = horizon
            continue
        last_error = estimate
        error, is_accurate = _judge(stepper, h, estimate, is_shortest, is_lost)

        if is_accurate and _sets_modes_ringing(stepper, h):
            if resolves_modes:  # A shorter step would hide nothing, and would still damp the ringing.
                return Status.NOT_SEPARATE
            error = math.inf
            is_accurate = False

        if is_accurate and clears_the_floor(stepper, scheme, h):
            accept_step(stepper, scheme, end, error)
            after_acceptance(controller, h, error, stepper.iteration.sweeps)
            controller.wanted = max(controller.wanted, _least_next_step(h, rejected, is_shortest, resolves_modes))
            return Status.RUNNING
        if is_accurate:
            rejected = math.inf  # The floor has risen, and the next attempt is longer.
        elif not is_shortest:
            rejected = h
            after_rejection(controller, h, error)
        else:
            status = _drop_a_stage(stepper, error, is_lost)
            if status != Status.RUNNING:
                return status
            rejected = math.inf
    return Status.UNDER_FLOOR
