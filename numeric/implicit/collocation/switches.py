"""Where the state crosses a switch of the formulas.

A step holds each switch at one level. `Crossings` are the changes of level that a window has, and a `Departure` is one
that it lacks.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from numeric.backend.arrays import Array
from numeric.implicit.collocation.break_points import resolutions
from numeric.implicit.collocation.curves import STEP_PROBES, arguments_at, curves_of, round_off_at
from numeric.implicit.collocation.discretisation import Discretisation
from numeric.implicit.collocation.jumps import outputs_at_breaks, round_off_at_breaks
from numeric.implicit.collocation.window import Window

ON_SWITCH = 16  # a state within so many times the round-off of a switch is on it
OFF_SWITCH = 8 * ON_SWITCH  # and it has surely passed it beyond so many
SPEED_RATIO = 1e3  # how much faster the state may move before a switch than after it

# The search for a departure narrows the gap between two probes by 32^7, to under 1e-12 of the step.
SECTIONS = 32
SECTION_ROUNDS = 7


class Crossings:
    """The breaks of a window that lie where a switch passes from one level to the next, and so move with the state."""

    def __init__(self, discrete: Discretisation, window: Window) -> None:
        crossings = []
        for number, step in enumerate(window.breaks):
            crossed = _crossed_switch(discrete, window, step)
            if crossed is not None:
                crossings.append((number, *crossed))
        self._breaks, self._outputs, self._thresholds = np.array(crossings, np.intp).reshape(-1, 3).T
        self.steps = window.breaks[self._breaks]  # the one before each
        self.slack: Array | float = 0.0  # the gaps that are only round-off
        if crossings:
            self.slack = ON_SWITCH * round_off_at_breaks(discrete, window)[self._breaks, self._outputs]

    def __len__(self) -> int:
        return len(self.steps)

    def gaps(self, discrete: Discretisation, window: Window) -> Array:
        """How far each switch is from the value at which it changes level."""
        just_before = outputs_at_breaks(discrete, window)[0]
        return np.asarray(just_before[self._breaks, self._outputs] - self._thresholds)


def _crossed_switch(discrete: Discretisation, window: Window, step: int) -> tuple[int, int] | None:
    """The output that is crossed after this step, and its value there. A break in time or at the start cannot move."""
    (when, *levels), (next_when, *next_levels) = window.piece[step : step + 2]
    if when != next_when or step + 1 == window.first_forward:
        return None
    changes = zip(levels, next_levels, discrete.form.is_floor, strict=True)
    for output, (old, new, is_floor) in enumerate(changes, discrete.formulas.output.switches.start):
        if is_floor and abs(new - old) == 1:
            return output, max(old, new)
        if not is_floor and abs(new - old) == 2:  # from one sign to the other
            return output, 0
    return None


class Departure(NamedTuple):
    """Where a solution first leaves the piece of the formulas that it was computed with."""

    step: int
    time: float
    levels: Array  # those that it enters
    is_immediate: bool  # whether it was never really inside the piece, in this step


def first_departure(discrete: Discretisation, window: Window) -> Departure | None:
    """The one nearest to the initial time; on the later side if there is one."""
    if not discrete.form.switches:
        return None
    curves = curves_of(discrete, window)
    switches = _switches_at(discrete, window, curves, STEP_PROBES)
    overshoot = _overshoot(discrete, window, switches)
    slack = _slack(discrete, window, curves, switches, overshoot)
    is_outside = np.asarray((overshoot > slack).any(axis=0))  # (step, probe)
    steps = np.flatnonzero(is_outside.any(axis=1))
    if not len(steps):
        return None

    forward = steps[steps >= window.first_forward]
    step = int(forward[0] if len(forward) else steps[-1])
    direction = 1 if len(forward) else -1
    first_outside = int(is_outside[step, ::direction].argmax())
    probes = STEP_PROBES[::direction][: first_outside + 1]
    return _located(discrete, window, curves, step, probes, slack[:, step])


def _located(
    discrete: Discretisation, window: Window, curves: Array, step: int, probes: Array, slack: Array
) -> Departure:
    """The `probes` run from the step's origin to the first one that is outside the piece."""
    alone = window[step : step + 1]
    curves = curves[step : step + 1]

    def beyond_slack(points: Array) -> Array:
        return np.asarray(_overshoot(discrete, alone, _switches_at(discrete, alone, curves, points))[:, 0] - slack)

    last_inside = probes[max(len(probes) - 2, 0)]
    fraction = _first_zero(lambda points: beyond_slack(points).max(axis=0), last_inside, probes[-1])
    on_the_way = beyond_slack(np.linspace(probes[0], fraction, SECTIONS + 1))
    is_crossed = on_the_way[:, -1] > -slack[:, 0]
    true_levels = discrete.formulas.levels(_switches_at(discrete, alone, curves, np.array([fraction])))[:, 0, 0]
    levels = np.where(is_crossed, true_levels, window.piece[step, 1:])
    is_immediate = bool((on_the_way[is_crossed] > -2 * slack[is_crossed]).all())
    return Departure(step, window.time_at(step, fraction), levels, is_immediate)


def _switches_at(discrete: Discretisation, window: Window, curves: Array, points: Array) -> Array:
    """Their values, with the axes (switch, step, point)."""
    return discrete.formulas.values(*arguments_at(discrete, window, curves, points))[discrete.formulas.output.switches]


def _overshoot(discrete: Discretisation, window: Window, switches: Array) -> Array:
    """How far each switch is beyond the range of its level; negative inside."""
    level = window.piece.T[1:, :, None]
    is_floor = np.array(discrete.form.is_floor)[:, None, None]
    by_floor = np.maximum(level - switches, switches - level - 1)
    by_sign = np.where(level == 0, np.abs(switches), -level * switches)
    return np.where(is_floor, by_floor, by_sign)


def _slack(discrete: Discretisation, window: Window, curves: Array, switches: Array, overshoot: Array) -> Array:
    """The overshoot that round-off and the tolerance account for, with the axes (switch, step, 1)."""
    round_off = round_off_at(discrete, window, curves, STEP_PROBES[1::12])[discrete.formulas.output.switches]
    speed = np.ptp(switches, axis=-1) / window.h
    time_error = discrete.rtol * window.h + resolutions(window.end) / 8
    slack = (OFF_SWITCH * round_off.max(axis=-1) + speed * time_error)[..., None]
    if discrete.dt:  # between the ends of a step the polynomials are only as good as their last term
        differences = np.diff(switches, min(discrete.basis.stages + 1, 8))
        slack = slack + np.abs(differences).max(axis=-1, keepdims=True)
    # A step may start a little short of its level, by the slack of the last level, on which it may have been faster.
    at_origin = np.where(window.origin == 0, overshoot[..., 0], overshoot[..., -1])[..., None]
    return np.asarray(slack + np.where(at_origin < SPEED_RATIO * slack, np.maximum(at_origin, 0), 0))


def _first_zero(function: Callable[[Array], Array], low: float, high: float) -> float:
    """Where on the way from `low` to `high` the function first reaches zero. At `high` it has."""
    for _ in range(SECTION_ROUNDS):
        points = np.linspace(low, high, SECTIONS + 1)
        first = int(np.append(function(points)[:-1] >= 0, True).argmax())
        low = points[max(first - 1, 0)]
        high = points[first]
    return float(high)
