"""Errors against the largest size that a quantity reaches, instead of its present one.

That will do for a fixed step, and for the causal method on its own where no step above the floor meets the tolerance.
Every run is also judged so when it is over, since some steps were weighed against sizes that were only expected.
"""

from numeric.backend.native.linking import inner, optional
from numeric.causal.loop.equations import HUGE, ROUNDING_ERROR, CompiledEquations
from numeric.causal.loop.error_norm import (
    Accuracy,
    Sizes,
    is_rising_from_nothing,
    largest_size,
    scaled_error,
    tolerance,
)

TRUSTED_ERROR = 1e-4  # relative: a step with a larger one is in doubt, whatever the tolerance


@optional
def relaxed_error(equations: CompiledEquations, sizes: Sizes, accuracy: Accuracy) -> float:
    """The error that was just estimated, in units of the tolerance.

    What is rising from nothing is left to the end of the run, since a step near the ceiling cannot look ahead.
    """
    worst = 0.0
    for index in range(equations.n_groups):
        if accuracy.defect[index] < HUGE and is_rising_from_nothing(equations, sizes, index):
            continue
        group = equations.groups[index]
        for slot in range(group.first, group.last_judged + 1):
            error = accuracy.local_error[slot]
            size = largest_size(sizes, slot)
            worst = max(worst, scaled_error(accuracy, sizes.in_step, slot, group.first, error, size))
    return worst


@inner
def keep_local_errors(equations: CompiledEquations, sizes: Sizes, accuracy: Accuracy, t: float, h: float) -> None:
    """Enter those of the step that is accepted from `t`."""
    trusted = min(TRUSTED_ERROR / accuracy.rtol, 1.0)
    for index in range(equations.n_groups):
        group = equations.groups[index]
        if group.order:
            judged = group.last_judged
            round_off = h * min(accuracy.defect[index], accuracy.round_off[index])
            accuracy.largest_round_off[judged] = max(accuracy.largest_round_off[judged], round_off)
        is_deferred = is_rising_from_nothing(equations, sizes, index)
        for slot in range(group.first, group.last_judged + 1):
            error = accuracy.local_error[slot]
            accuracy.largest_error[slot] = max(accuracy.largest_error[slot], error)
            if is_deferred and error > trusted * tolerance(accuracy, sizes.in_step[slot]):
                accuracy.deferred_since = min(accuracy.deferred_since, t)


@inner
def error_against_peaks(equations: CompiledEquations, sizes: Sizes, accuracy: Accuracy) -> float:
    """The largest error of any step in the run, in units of the tolerance.

    An unknown that the motion has hardly reached by the end has no peak yet, and keeps the size that lies ahead of it.
    """
    peaks = sizes.so_far
    largest_peak = 0.0
    for index in range(equations.n_groups):
        largest_peak = max(largest_peak, peaks[equations.groups[index].first])

    worst = accuracy.worst_in_kick
    for index in range(equations.n_groups):
        group = equations.groups[index]
        is_unreached = peaks[group.first] < ROUNDING_ERROR * largest_peak
        for slot in range(group.first, group.last_judged + 1):
            size = largest_size(sizes, slot) if is_unreached else peaks[slot]
            worst = max(worst, scaled_error(accuracy, peaks, slot, group.first, accuracy.largest_error[slot], size))
    return worst
