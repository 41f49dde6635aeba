"""Put the stepper at the start of a run, with nothing left over from the run before."""

import math

from numeric.backend.arrays import WIDTH
from numeric.backend.native.lanes import fill, lane
from numeric.backend.native.linking import separate
from numeric.causal.loop.equations import copy_state, evaluate, shape
from numeric.causal.loop.error_norm import keep_sizes
from numeric.causal.loop.floor import update_limits
from numeric.causal.loop.starting_values import keep_starting_values
from numeric.causal.loop.stepper import Stepper
from numeric.problem.slots import BASE, REACH, TIME, WHEN


@separate
def reset(stepper: Stepper) -> None:
    """Set back the clock, and all that the steps of a run have recorded."""
    clock = stepper.clock
    clock.t = clock.edges[0]
    clock.segment = 0
    clock.steps = 0
    clock.last_step = stepper.accuracy.max_step
    stepper.controller.stages = WIDTH
    stepper.controller.wanted = stepper.accuracy.max_step
    stepper.controller.ideal = 0.0
    stepper.accuracy.worst_in_kick = 0.0
    stepper.accuracy.least_refused = math.inf
    stepper.accuracy.deferred_since = math.inf
    stepper.kick.is_passing = False
    stepper.kick.remaining = 0.0
    stepper.iteration.alpha_share = 1.0
    stepper.iteration.patience = stepper.equations.n_groups - 1
    for slot in range(stepper.equations.n_slots):
        stepper.sizes.so_far[slot] = 0.0
        stepper.sizes.in_step[slot] = 0.0
        stepper.sizes.ahead[slot] = 0.0
        stepper.accuracy.largest_error[slot] = 0.0
        stepper.accuracy.largest_round_off[slot] = 0.0
        stepper.sampling.so_far[slot] = 0.0
        stepper.sampling.ripple[slot] = 0.0
        stepper.sampling.ringing[slot] = 0.0
        stepper.sampling.time_round_off[slot] = 0.0
    for index in range(stepper.equations.n_groups):
        stepper.sizes.has_risen[index] = 0.0
        stepper.iteration.least_scale[index] = 0.0
        stepper.accuracy.round_off[index] = 0.0


@separate
def take_initial_state(stepper: Stepper) -> None:
    """Complete it with A as it is at eps = 0, and take from it the first sizes, floor and starting values."""
    equations = stepper.equations
    slots = equations.slots
    clock = stepper.clock
    copy_state(equations, stepper.states.initial, stepper.states.now)
    state = stepper.states.now.values
    for slot in range(equations.n_slots):
        slots[slot] = fill(state[slot])
    slots[TIME] = fill(clock.t)
    slots[WHEN] = fill((clock.edges[0] + clock.edges[1]) / 2)
    slots[REACH] = fill(stepper.sampling.reach)

    evaluate(equations.base, slots)
    sizes = stepper.sizes.in_step
    for index in range(equations.n_groups):
        first, end, stride, order, top = shape(equations, index)
        slot = first
        while slot < end:
            slots[slot + order] = slots[slot + top + BASE]
            state[slot + order] = lane(slots[slot + order], 0)
            for count in range(order + 1):
                sizes[first + count] = max(sizes[first + count], abs(state[slot + count]))
            slot += stride

    evaluate(equations.indicators, slots)
    update_limits(stepper.limits, equations)
    keep_sizes(equations, stepper.sizes)
    keep_starting_values(equations, stepper.starting_values, clock.t, False)
