"""Locate the time at which the stop condition first holds."""

import math

from numeric.evolve.compiled import rows as r
from numeric.evolve.compiled.lanes import fill, lane, largest
from numeric.evolve.compiled.linking import inner, separate
from numeric.evolve.compiled.smooth import Probe, visit
from numeric.evolve.compiled.stepper import Stepper

NEAR = 0.25  # of its range over the step: a margin that comes this near to zero may touch it between the check points
CLIMBS = 24  # each nearly halves the distance to the top of a hill
FINEST = 1e-17  # of the step, which ends a bisection near t = 0


@inner
def _margin(s: Stepper, probe: Probe, t: float) -> float:
    """It is at least zero where the condition holds."""
    return lane(s.equations.rows[r.STOP], 0) if visit(s, probe, t) else -math.inf


@inner
def _climb(s: Stepper, probe: Probe, left: float, right: float) -> float:
    """Toward the top of the margin's hill. Gives a time at which that reaches zero, or infinity."""
    for _ in range(CLIMBS):
        middle, nudge = (left + right) / 2, (right - left) / 16
        earlier, later = _margin(s, probe, middle - nudge), _margin(s, probe, middle + nudge)
        if max(earlier, later) >= 0:
            return middle - nudge if earlier >= 0 else middle + nudge
        left, right = (left, middle + nudge) if earlier > later else (middle - nudge, right)
    return math.inf


@separate
def find_stop(s: Stepper, probe: Probe) -> float:
    """In the step just accepted, or infinity."""
    values, times, t = s.equations.rows[r.STOP], s.equations.rows[r.TIME], s.clock.t
    highest = largest(values)
    if not highest + NEAR * (highest + largest(fill(0.0) - values)) >= 0:
        return math.inf
    low, high, top = t - s.clock.last_step, math.inf, 0
    for point in range(r.WIDTH):
        top, time = point if lane(values, point) == highest else top, min(lane(times, point), t)
        if point and high == math.inf and lane(values, point) >= 0 and _margin(s, probe, time) >= 0:
            high = time
    if high == math.inf:
        high = _climb(s, probe, lane(times, max(top - 1, 0)), min(lane(times, min(top + 1, r.WIDTH - 1)), t))
    while low < (low + high) / 2 < high and high - low > FINEST * s.clock.last_step:
        middle = (low + high) / 2
        low, high = (low, middle) if _margin(s, probe, middle) >= 0 else (middle, high)
    return high
