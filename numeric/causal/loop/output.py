"""Write the rows of output, in the order of `RowLayout`: t, and for each unknown its state, A and alpha."""

import math

from numeric.backend.native.lanes import lane
from numeric.backend.native.linking import inner, separate
from numeric.backend.native.records import Reals, Record
from numeric.causal.loop.alpha import alpha_by_chain_rule, alpha_error, keep_ripple_error, needs_chain_rule
from numeric.causal.loop.dense_output import DenseOutput, dense_output
from numeric.causal.loop.equations import CompiledEquations, State, shape
from numeric.causal.loop.stepper import Stepper
from numeric.problem.slots import BASE, UPDATE

EVERY_STEP = -1  # in place of a number of times


class Output(Record):
    times: Reals
    n_times: int  # or EVERY_STEP
    buffer: Reals
    capacity: int  # of the buffer, which has room for one row more
    has_alpha: bool  # Without it, A and alpha may be left at zero.
    has_chain_rule: bool
    is_smooth: bool  # whether the state crosses no switch, which would pass for a ripple
    alpha_rtol: float  # the relative error of alpha beyond which it is found by the chain rule
    filled: int = 0  # numbers in the buffer

    # For the member in hand
    alpha_error: float = 0.0  # the largest, where there is no chain rule
    rows: int = 0
    last_time: float = -math.inf


@inner
def next_time(output: Output, start: float, reached: float) -> float:
    """The time of the next row, or infinity."""
    if output.n_times == EVERY_STEP:
        return reached if output.rows else start
    return output.times[output.rows] if output.rows < output.n_times else math.inf


@inner
def _refine_alpha(stepper: Stepper, output: Output) -> None:
    """Find the dense output's alpha again if it is too noisy. Where there is no chain rule, record its error."""
    if not output.has_chain_rule:
        output.alpha_error = max(output.alpha_error, alpha_error(stepper))
    elif needs_chain_rule(stepper, output.alpha_rtol):
        if output.is_smooth:
            keep_ripple_error(stepper)
        alpha_by_chain_rule(stepper.equations)


@inner
def _append_row(
    equations: CompiledEquations, output: Output, t: float, state: State, is_solved: bool, filler: float
) -> None:
    """A and alpha are taken from the first lane if they were solved for. Otherwise the filler stands in for them."""
    slots = equations.slots
    buffer = output.buffer
    buffer[output.filled] = t
    entry = output.filled + 1
    for index in range(equations.n_groups):
        slot, end, stride, order, top = shape(equations, index)
        while slot < end:
            for count in range(order):
                buffer[entry + count] = state.values[slot + count]
            alpha = lane(slots[slot + top + UPDATE], 0) if is_solved else filler
            buffer[entry + order] = lane(slots[slot + top + BASE], 0) + alpha if is_solved else filler
            buffer[entry + order + 1] = alpha
            entry += order + 2
            slot += stride
    output.filled = entry
    output.rows += 1
    output.last_time = t


@separate
def write_solved_row(stepper: Stepper, output: Output, t: float, is_solved: bool) -> None:
    """Add the row for the time that the dense output was last asked for, and that it may have failed to solve."""
    if is_solved and output.has_alpha:
        _refine_alpha(stepper, output)
    _append_row(stepper.equations, output, t, stepper.states.aside, is_solved, math.nan)


@separate
def write_row(stepper: Stepper, dense: DenseOutput, output: Output, t: float) -> None:
    """Add the row for a time in the last step to the buffer."""
    if output.has_alpha or stepper.clock.edges[0] < t < stepper.clock.t:
        write_solved_row(stepper, output, t, dense_output(stepper, dense, t, False))
    else:  # The state is known already.
        state = stepper.states.now if t == stepper.clock.t else stepper.states.initial
        dense.error = 0.0
        _append_row(stepper.equations, output, t, state, False, 0.0)
