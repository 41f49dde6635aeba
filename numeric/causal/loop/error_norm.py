"""Weigh errors against the tolerance, at each quantity's present size: one that has dwindled may grow again."""

import math

from numeric.backend.native.linking import inner
from numeric.backend.native.records import Reals, Record
from numeric.causal.loop.equations import HUGE, ROUNDING_ERROR, CompiledEquations
from numeric.problem.thresholds import TINY

ROUNDINGS_IN_FORMULA = 10  # the errors of rounding, each of the size of its terms, that a formula is taken to have
FORMULA_NOISE = ROUNDINGS_IN_FORMULA * ROUNDING_ERROR

RISING_GROWTH = 1.5  # in a step, over its largest size before: a quantity that grows so much is rising
# Of a size that lies ahead, this part counts. A mode of the equations, whose errors grow with it, cannot gain much more
# within one step on which the iteration converges.
AHEAD_SHARE = 1e-3


class Sizes(Record):
    """The largest value of each quantity in its group, at the slot of the group's first unknown."""

    in_step: Reals  # the one in hand
    in_last_step: Reals
    so_far: Reals
    ahead: Reals  # that a rising quantity is about to reach, or 0: see `look_ahead.py`
    has_risen: Reals  # for each group, 1 after the first step in which it was not rising


class Accuracy(Record):
    rtol: float  # 1 for a fixed step, whose errors are then relative
    atol: float
    max_step: float
    relaxed_limit: float  # the error that will do on the floor, in tolerances; 0 if the Dirac method takes over there

    # Of the step in hand, for each group
    defect: Reals  # how far A is from solving the equations between the nodes
    top_modes: Reals  # the size of the last two Legendre terms of A
    round_off: Reals  # of the formula for A

    # Indexed like the sizes
    local_error: Reals  # of the step in hand
    largest_error: Reals  # of the steps so far
    largest_round_off: Reals  # the most that a defect could add in a step, which was let pass as round-off

    culprit: int = 0  # the group with the largest error

    deferred_since: float = math.inf  # the start of the first step whose verdict was left to the end of the run

    # In units of the tolerance
    worst_in_kick: float = 0.0  # the largest error of a step that carried a kick, which its local errors overstate
    least_refused: float = math.inf  # where no step would do, the error of the best one


@inner
def tolerance(accuracy: Accuracy, size: float) -> float:
    return accuracy.rtol * size + accuracy.atol + TINY


@inner
def present_size(sizes: Sizes, slot: int) -> float:
    return max(sizes.in_last_step[slot], sizes.in_step[slot], AHEAD_SHARE * sizes.ahead[slot])


@inner
def largest_size(sizes: Sizes, slot: int) -> float:
    return max(sizes.so_far[slot], sizes.in_step[slot], sizes.ahead[slot])


@inner
def _is_slot_rising(sizes: Sizes, slot: int) -> bool:
    """In the step in hand. A quantity that is still at rest may be about to."""
    return sizes.in_step[slot] >= RISING_GROWTH * sizes.so_far[slot] or sizes.so_far[slot] < TINY


@inner
def is_rising(equations: CompiledEquations, sizes: Sizes, index: int) -> bool:
    """Whether a group is, in the highest derivative that must meet the tolerance."""
    return _is_slot_rising(sizes, equations.groups[index].last_judged)


@inner
def is_rising_from_nothing(equations: CompiledEquations, sizes: Sizes, index: int) -> bool:
    """Whether it has been in every step so far, in its value as well as in its rates."""
    is_value_rising = _is_slot_rising(sizes, equations.groups[index].first)
    return is_value_rising and not sizes.has_risen[index] and is_rising(equations, sizes, index)


@inner
def scaled_error(accuracy: Accuracy, sizes: Reals, slot: int, first: int, error: float, size: float) -> float:
    """The error of one quantity, over what is allowed for one of this size. Its group starts at the slot `first`."""
    allowed = tolerance(accuracy, size)
    if slot > first:  # A rate that cannot move what it drives by one digit is noise.
        allowed += FORMULA_NOISE * sizes[slot - 1] / accuracy.max_step
    return error / allowed if error < HUGE * allowed else HUGE


@inner
def relative_to_peaks(equations: CompiledEquations, sizes: Sizes, accuracy: Accuracy, errors: Reals) -> float:
    """The largest of these errors, each over the peak of its quantity in the whole run."""
    worst = 0.0
    for slot in range(equations.n_slots):
        if errors[slot] > accuracy.atol:
            worst = max(worst, min(errors[slot] / (sizes.so_far[slot] + TINY), 1.0))
    return worst


@inner
def keep_sizes(equations: CompiledEquations, sizes: Sizes) -> None:
    """Enter the sizes of a step that is accepted."""
    for index in range(equations.n_groups):
        group = equations.groups[index]
        if not is_rising_from_nothing(equations, sizes, index):
            sizes.has_risen[index] = 1.0
        for slot in range(group.first, group.highest + 1):
            size = sizes.in_step[slot]
            if size < sizes.so_far[slot]:  # It has stopped rising.
                sizes.ahead[slot] = 0.0
            sizes.so_far[slot] = max(sizes.so_far[slot], size)
            sizes.in_last_step[slot] = size
        sizes.so_far[group.alpha] = max(sizes.so_far[group.alpha], sizes.in_step[group.alpha])
