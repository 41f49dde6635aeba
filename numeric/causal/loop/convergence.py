"""When the iteration for a step has converged, and when it is given up. It is judged by the change of A in a sweep."""

from numeric.backend.native.lanes import envelope, fill, largest
from numeric.backend.native.linking import inner, separate
from numeric.backend.native.records import Reals, Record, Rows
from numeric.causal.loop.equations import ROUNDING_ERROR, CompiledEquations, shape
from numeric.causal.loop.error_norm import Accuracy, Sizes, is_rising, relative_to_peaks
from numeric.problem.thresholds import TINY

LARGE_CHANGE = 1e-2  # of A in a sweep, relative to A: the iteration is then still far from its fixed point
MANY_SWEEPS = 24  # After these, an iteration is either plainly diverging or held to a looser limit.
STALLED_CHANGE = 1e-12  # An iteration that stops improving below this, relative to the state, has converged.
STALLED_CHANGE_LATE = 1e-9  # the same after many sweeps, relative to the largest state so far
NOISE_MARGIN = 100.0  # Or within so many times the round-off that the steps have shown, where that is larger,
NOISIEST_CHANGE = 1e-4  # up to this.
ITERATION_SHARE = 0.01  # of the tolerance, that the iteration may leave as its remainder


class Iteration(Record):
    to_the_last_bit: bool  # For a fixed step, even a remainder under round-off is biased, and energy would drift.
    previous: Rows  # A in the sweep before, at each unknown's first slot

    # For each group
    change: Rows  # of A in the last sweep
    height: Reals  # the size of A, in the last sweep that moved it much
    per_scale: Reals  # one over the size against which a change counts
    least_scale: Reals  # a size of A whose round-off is a small enough remainder

    alpha_share: float = 1.0  # of A, in the last step
    patience: int = 0  # sweeps, by which every limit on them is put off
    sweeps: int = 0  # that the last solution took


@inner
def set_least_scales(
    equations: CompiledEquations, iteration: Iteration, sizes: Sizes, accuracy: Accuracy, h: float, time_constant: float
) -> None:
    """Set what remainder the iteration may leave, after a step of `h`.

    The remainder is biased, so it must be small against the self-force too, however weak that is.
    """
    iteration.alpha_share = 0.0
    for index in range(equations.n_groups):
        group = equations.groups[index]
        scale = sizes.in_step[group.last_judged] / h if group.order else 0.0  # an A that would double the state
        allowed = 0.0
        if time_constant and not iteration.to_the_last_bit:
            allowed = accuracy.rtol * scale + accuracy.atol / h
        if group.top > group.order:
            allowed = min(allowed, accuracy.rtol * sizes.so_far[group.alpha])
        iteration.least_scale[index] = max(ITERATION_SHARE * allowed / ROUNDING_ERROR, scale)
        alpha_share = sizes.in_step[group.alpha] / (sizes.in_step[group.highest] + TINY)
        iteration.alpha_share = max(iteration.alpha_share, alpha_share)


@inner
def set_patience(equations: CompiledEquations, iteration: Iteration, sizes: Sizes) -> None:
    """Motion spreads to unknowns at rest by one link in a sweep. So each that is rising may take a sweep of its own."""
    iteration.patience = 0
    for index in range(equations.n_groups):
        if is_rising(equations, sizes, index):
            iteration.patience += 1


@inner
def rescale(equations: CompiledEquations, iteration: Iteration, upwind: bool) -> None:
    """Measure A, against which its changes count. The dense output, with no upwind jump, has no least scale."""
    for index in range(equations.n_groups):
        slot, end, stride, _, _ = shape(equations, index)
        height = fill(TINY)
        while slot < end:
            height = envelope(height, iteration.previous[slot])
            slot += stride
        size = largest(height)
        iteration.height[index] = size
        iteration.per_scale[index] = 1 / max(size, iteration.least_scale[index] if upwind else 0.0)


@inner
def relative_change(equations: CompiledEquations, iteration: Iteration) -> float:
    change = fill(0.0)
    for index in range(equations.n_groups):
        change = envelope(change, iteration.change[index] * fill(iteration.per_scale[index]))
    return largest(change)


@separate
def _change_in_state(equations: CompiledEquations, iteration: Iteration, sizes: Reals, h: float) -> float:
    """The last sweep's change in A against the state that A moves. A itself may be mere noise, as at an equilibrium."""
    worst = 0.0
    for index in range(equations.n_groups):
        group = equations.groups[index]
        scale = 0.0
        for slot in range(group.first, group.highest + 1):
            scale = max(scale / abs(h), sizes[slot])
        worst = max(worst, largest(iteration.change[index]) / max(scale, iteration.height[index]))
    return worst


@inner
def is_diverging(
    equations: CompiledEquations, iteration: Iteration, sizes: Sizes, h: float, sweep: int, change: float
) -> bool:
    if sweep > MANY_SWEEPS + iteration.patience and change > LARGE_CHANGE:
        return _change_in_state(equations, iteration, sizes.so_far, h) > LARGE_CHANGE
    return False


@inner
def is_within_round_off(equations: CompiledEquations, iteration: Iteration, sizes: Sizes, h: float) -> bool:
    return _change_in_state(equations, iteration, sizes.in_last_step, h) <= STALLED_CHANGE


@inner
def has_converged(
    equations: CompiledEquations,
    iteration: Iteration,
    sizes: Sizes,
    accuracy: Accuracy,
    h: float,
    sweep: int,
    changes: tuple[float, float, float],
    goal: float,
) -> bool:
    """Whether the relative change is within the goal, would be in the next sweep, or has stalled in round-off."""
    change, last, second_last = changes
    if change <= goal:
        return True
    if sweep < 3:  # Sweep 0 has nothing to differ from, so there are not yet three changes.
        return False
    rate = max(change / last, last / second_last)  # of contraction
    if rate * change <= goal:
        return True
    if not change >= second_last:
        return False
    if sweep < MANY_SWEEPS + iteration.patience:
        return is_within_round_off(equations, iteration, sizes, h)
    noise = NOISE_MARGIN * relative_to_peaks(equations, sizes, accuracy, accuracy.largest_round_off)
    limit = max(STALLED_CHANGE_LATE, min(noise, NOISIEST_CHANGE))
    return _change_in_state(equations, iteration, sizes.so_far, h) <= limit
