"""Solve the equations of one step by fixed-point iteration. Above the floor it contracts, and needs no Jacobian."""

from numeric.backend.native.lanes import fill
from numeric.backend.native.linking import inner, separate
from numeric.backend.native.records import call
from numeric.causal.loop.collocation import differentiate, integrate
from numeric.causal.loop.convergence import (
    LARGE_CHANGE,
    has_converged,
    is_diverging,
    is_within_round_off,
    relative_change,
    rescale,
)
from numeric.causal.loop.equations import ROUNDING_ERROR, State, evaluate
from numeric.causal.loop.scheme import GaussScheme
from numeric.causal.loop.simplified_newton import newton_correction
from numeric.causal.loop.starting_values import predict
from numeric.causal.loop.stepper import Stepper
from numeric.problem.slots import TIME

MOST_SWEEPS = 120

# An adaptive step that is far over the floor is better shortened than iterated on for long. It is given up if the
# change is still this large after so many sweeps.
FAR_OVER_FLOOR = 1e-2  # the feedback of alpha on itself in such a step
HASTY_SWEEPS = 12
HASTY_CHANGE = 1e-4

# Where alpha is this small against A, and so is its feedback on itself, it need not follow every move of A. It is
# updated only once in so many sweeps, until A has nearly settled.
WEAK_ALPHA = 1e-4
SWEEPS_PER_WEAK_ALPHA = 3
NEARLY_SETTLED = 100 * ROUNDING_ERROR


@inner
def _prepare_newton(stepper: Stepper, scheme: GaussScheme, h: float) -> None:
    stepper.newton.stages = scheme.stages
    stepper.newton.h = h
    call(stepper.newton.invert, stepper.equations.slots, stepper.equations.slots)


@inner
def _change_in_sweep(stepper: Stepper, sweep: int, upwind: bool) -> float:
    """Of A, relative to its size, which is measured anew for as long as A moves much. The first sweep has none."""
    change = relative_change(stepper.equations, stepper.iteration) if sweep > 1 else 1.0
    if sweep and change > LARGE_CHANGE:
        rescale(stepper.equations, stepper.iteration, upwind)
        change = relative_change(stepper.equations, stepper.iteration)
    return change


@separate
def solve_stages(stepper: Stepper, scheme: GaussScheme, t: float, h: float, start: State, upwind: bool) -> bool:
    """Iterate for A at the nodes of one step from the state `start`, and return whether that converged.

    Without `upwind` there is no jump, so the step has no memory and no floor.
    """
    equations = stepper.equations
    iteration = stepper.iteration
    sizes = stepper.sizes
    slots = equations.slots
    slots[TIME] = fill(t) + fill(h) * scheme.nodes[0]

    time_constant = stepper.limits.time_constant
    needs_newton = upwind and h < scheme.threshold * time_constant
    if needs_newton:
        _prepare_newton(stepper, scheme, h)

    feedback_time = time_constant * scheme.stages * scheme.stages  # Over h, this is about alpha's feedback on itself.
    is_alpha_weak = iteration.alpha_share < WEAK_ALPHA and feedback_time < WEAK_ALPHA * abs(h)
    is_hasty = upwind and not iteration.to_the_last_bit and feedback_time < FAR_OVER_FLOOR * h
    goal = 0.0 if upwind and iteration.to_the_last_bit else ROUNDING_ERROR

    predict(equations, stepper.starting_values)
    is_alpha_stale = False
    last_change = 0.0
    second_last_change = 0.0
    for sweep in range(MOST_SWEEPS + iteration.patience):
        iteration.sweeps = sweep
        if not integrate(equations, scheme, iteration, h, start):
            return False

        change = _change_in_sweep(stepper, sweep, upwind)
        if is_diverging(equations, iteration, sizes, h, sweep, change):
            return False
        if is_hasty and sweep > HASTY_SWEEPS + iteration.patience and change > HASTY_CHANGE:
            return False
        changes = change, last_change, second_last_change
        if not is_alpha_stale and has_converged(equations, iteration, sizes, stepper.accuracy, h, sweep, changes, goal):
            return True
        second_last_change = last_change
        last_change = change

        evaluate(equations.base, slots)
        is_alpha_stale = is_alpha_weak and change > NEARLY_SETTLED and (sweep + 1) % SWEEPS_PER_WEAK_ALPHA != 0
        if not is_alpha_stale:
            differentiate(equations, scheme, h, start, upwind)
            evaluate(equations.update, slots)
            if needs_newton:
                newton_correction(slots, stepper.newton)
    return is_within_round_off(equations, iteration, sizes, h)  # A mode of round-off may fade too slowly ever to stall.
