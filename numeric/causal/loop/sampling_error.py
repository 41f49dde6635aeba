"""The error that a step's samples cannot show: a pulse, edge or slab between them, and the rounding of t itself."""

from numeric.backend.gauss.lobatto import ALERT
from numeric.backend.native.lanes import envelope, fill, largest
from numeric.backend.native.linking import inner, separate
from numeric.backend.native.records import Reals, Record
from numeric.causal.loop.equations import ROUNDING_ERROR, CompiledEquations, evaluate, shape
from numeric.causal.loop.error_estimate import gain_at
from numeric.causal.loop.error_norm import Accuracy, Sizes, present_size, scaled_error
from numeric.problem.slots import ALARM, SAMPLING_ERROR
from symbolic.formulas.shapes import RADIANS

LONGEST_CELL = 0.2  # of a step: the longest stretch around one check point, in which a feature could hide
RESONANT_GAIN = 0.3  # A feature with a larger one is about as fast as the extra modes, and may set them ringing.
SHORT_AGAINST_TIME = 1e-5  # of t: a step in which the rounding of t is worth counting


class SamplingErrors(Record):
    """The arrays are indexed like the sizes."""

    reach: float  # see `symbolic.formulas.bounds.Enclosure`
    in_step: Reals  # bounds on the errors of the step in hand; at the slot of alpha, on the amplitude hidden in A
    so_far: Reals  # the largest of those in the steps that were accepted
    time_round_off: Reals  # the largest errors so far that come of rounding t
    # At the slots of alpha, from features that are too faint for the state to feel them
    ripple: Reals  # the largest errors in a row
    ringing: Reals  # the amplitudes that the steps so far have left out

    is_bounded: bool = False  # whether `in_step` holds for the step in hand


@separate
def _bound_errors(
    equations: CompiledEquations, sizes: Sizes, accuracy: Accuracy, sampling: SamplingErrors, h: float
) -> float:
    slots = equations.slots
    evaluate(equations.sampling_error, slots)
    worst = 0.0
    for index in range(equations.n_groups):
        first, end, stride, order, top = shape(equations, index)
        height = fill(0.0)
        slot = first
        while slot < end:
            height = envelope(height, slots[slot + top + SAMPLING_ERROR])
            slot += stride
        error = max(largest(height) - accuracy.round_off[index], 0.0)
        if top > order:  # Alpha keeps digits that are lost in the round-off of A.
            sampling.in_step[equations.groups[index].alpha] = largest(height) / 2
        if order:
            error *= LONGEST_CELL
        for slot in range(equations.groups[index].last_judged, first - 1, -1):
            if order:
                error *= h  # Each quantity is the integral of the one above.
            sampling.in_step[slot] = error
            worst = max(worst, scaled_error(accuracy, sizes.in_step, slot, first, error, present_size(sizes, slot)))
    return worst


@inner
def feature_gain(equations: CompiledEquations, h: float) -> float:
    """How much the terms with eps magnify the fastest feature of the formulas, on a step of `h` in the lanes."""
    frequency = RADIANS * largest(equations.slots[ALARM]) / (LONGEST_CELL * h)
    return gain_at(equations, frequency)


@inner
def ringing_factor(equations: CompiledEquations, sampling: SamplingErrors, h: float, time_constant: float) -> float:
    """The ringing that the step just bounded would leave at resonance, over the amplitude that is hidden in it."""
    may_ring = sampling.is_bounded and equations.n_gains > 1 and feature_gain(equations, h) > RESONANT_GAIN
    return h / (2 * time_constant) if may_ring else 0.0


@inner
def sampling_error(
    equations: CompiledEquations, sizes: Sizes, accuracy: Accuracy, sampling: SamplingErrors, h: float
) -> float:
    """The error of the step whose check points are in the lanes, in units of the tolerance.

    The bounds are costly, and are found only if a cheap test raises the alarm.
    """
    sampling.is_bounded = largest(equations.slots[ALARM]) > ALERT * sampling.reach
    return _bound_errors(equations, sizes, accuracy, sampling, h) if sampling.is_bounded else 0.0


@inner
def keep_sampling_errors(
    equations: CompiledEquations, sizes: Sizes, sampling: SamplingErrors, t: float, h: float, time_constant: float
) -> None:
    """Enter the errors of a step that is accepted, and that ends at `t`."""
    if sampling.is_bounded or h < SHORT_AGAINST_TIME * abs(t):
        factor = ringing_factor(equations, sampling, h, time_constant)
        for index in range(equations.n_groups):
            group = equations.groups[index]
            slot = group.last_judged
            if sampling.is_bounded:
                sampling.so_far[slot] = max(sampling.so_far[slot], sampling.in_step[slot])
                sampling.ringing[group.alpha] += factor * sampling.in_step[group.alpha]
            if group.order and (h < SHORT_AGAINST_TIME * abs(t) or sampling.in_step[slot] > 0):
                round_off = ROUNDING_ERROR * abs(t) * sizes.in_step[group.highest]
                sampling.time_round_off[slot] = max(sampling.time_round_off[slot], round_off)
