"""Choose the steps, between the floor that the extra modes set and the ceiling."""

import math
from typing import Any

from numeric.evolve.compiled import memory as m
from numeric.evolve.compiled.accuracy import RISING, book, error
from numeric.evolve.compiled.lanes import call, fill, lane, largest, reals_at, rows_at
from numeric.evolve.compiled.linking import inner, separate
from numeric.evolve.compiled.output import find_stop, probe
from numeric.evolve.compiled.step import ROUND_OFF, TINY, add_up, collocate, group, inspect

MARGIN = 1.25  # over the floor, at which the runaway would not be damped at all
SAFETY = 0.72
REMAINDER = 0.01
MAX_GROWTH = 3.0
SLOW = 30  # sweeps; a step that takes more is near the limit of the iteration


@inner
def set_floors(w: Any) -> None:
    """From a bound on the time constants of the extra modes, which is exact for the usual equations."""
    rows, floors, thresholds = rows_at(w.rows), reals_at(w.floors), reals_at(w.thresholds)
    w.tau, w.sharp = 0.0, 0
    for k in range(w.n_gains):
        gain = largest(rows[m.GAINS + k])
        w.tau += gain ** (1 / (k + 1)) if k else gain
    for stages in range(1, m.WIDTH + 1):
        floors[stages] = thresholds[stages] * w.tau


@inner
def floor(w: Any, stages: int, h: float) -> float:
    """The floor on the step. Where the bound is in the way of `h`, the eigenvalues themselves are found."""
    if h < MARGIN * reals_at(w.floors)[stages] and not w.sharp:
        call(w.sharpen, 0)
        w.sharp = 1
    return reals_at(w.floors)[stages]  # type: ignore[no-any-return]


@inner
def remember(w: Any) -> None:
    """Keep the curves and sizes of the step just inspected."""
    rows, curve, last = rows_at(w.rows), reals_at(w.curve), m.WIDTH - 1
    # An implicit equation is not extrapolated, lest the guess land on another root.
    per_time = 1 / (lane(rows[m.TIME], last) - lane(rows[m.TIME], last - 1)) if w.steps and w.is_explicit else 0.0
    per_time = per_time if per_time < 1e300 else 0.0
    size, peak, w.share = reals_at(w.size), reals_at(w.peak), 0.0 if w.steps else 1.0
    for index in range(w.n_groups):
        row, end, stride, order, top = group(w, index)
        for entry in range(row, row + order + 1):
            size[entry], reals_at(w.recent)[entry] = max(size[entry], peak[entry]), peak[entry]
        # The iteration's remainder is biased, so it must be small against the self-force too, however weak that is.
        scale = peak[row + order - 1] / w.last if order else 0.0
        enough = REMAINDER * (w.rtol * scale + w.atol / w.last) if w.tau and not w.dt else 0.0
        w.share = max(w.share, peak[row + top + m.ALPHA] / (peak[row + order] + TINY))
        if top > order:
            size[row + top + m.ALPHA] = max(size[row + top + m.ALPHA], peak[row + top + m.ALPHA])
            enough = min(enough, REMAINDER * w.rtol * size[row + top + m.ALPHA])
        reals_at(w.stats)[m.STATS * index + m.ENOUGH] = max(enough / ROUND_OFF, scale) if w.steps else 0.0
        while row < end:
            base, alpha = rows[row + top + m.BASE], rows[row + top + m.ALPHA]
            curve[row], curve[row + 1] = lane(base, last), (lane(base, last) - lane(base, last - 1)) * per_time
            curve[row + 2], curve[row + 3] = lane(alpha, last), (lane(alpha, last) - lane(alpha, last - 1)) * per_time
            row += stride
    w.watched = max(w.watched, largest(rows[m.WATCH]))


@inner
def copy_ends(w: Any, point: int, target: int) -> None:
    """Take A and its derivatives at one check point as the values that the next step jumps from."""
    rows, state = rows_at(w.rows), reals_at(target)
    for index in range(w.n_groups):
        row, end, stride, order, top = group(w, index)
        while row < end:
            for entry in range(row + order, row + top + 1):
                state[entry] = lane(rows[entry], point)
            row += stride


@separate
def attempt(w: Any, stages: int, h: float, afresh: bool) -> float:
    """Take a step into `next`; gives its error, or infinity. `afresh` starts it from the smooth solution."""
    start = w.now
    if afresh:
        start, side, now = w.side, reals_at(w.side), reals_at(w.now)
        for row in range(2 * w.n_rows):
            side[row] = now[row]
        if not probe(w, w.t, h, start):
            return math.inf
        copy_ends(w, 0, start)
    w.sweeps = collocate(w, stages, w.t, h, start, True)
    if w.sweeps == 0:
        return math.inf
    add_up(w, stages, h, start, w.next)
    inspect(w, stages, w.t, h, start)
    copy_ends(w, m.WIDTH - 1, w.next)
    return error(w, stages, h, RISING)


@inner
def _fixed_end(w: Any, target: float) -> float:
    """The next point of the lattice, or `target` if that comes first or would leave a step under the floor."""
    origin = reals_at(w.stops)[0]
    least = min(max(MARGIN * floor(w, w.stages, w.dt), 1e-6 * w.dt), 0.999 * w.dt)
    end = origin + w.dt * (math.floor((w.t + least - origin) / w.dt) + 1)
    return target if target < end + least else end


@inner
def _adaptive_end(w: Any, target: float) -> float:
    """As near to the wanted step as the floor and the ceiling allow, or NaN if this order has no room."""
    remaining, ceiling = target - w.t, reals_at(w.ceilings)[w.stages]
    h = min(w.h, ceiling, remaining)
    lowest = floor(w, w.stages, h)
    if lowest >= remaining or MARGIN * lowest > ceiling:
        return math.nan
    h = max(min(h, max(w.max_step, 2 * lowest)), MARGIN * lowest)
    if remaining < 32 * h:  # divide the rest evenly, so that no short step is left over
        count = math.ceil(remaining / h - 1e-9)
        count -= remaining / count < (1 + MARGIN) / 2 * lowest
        return target if count <= 1 else w.t + remaining / count
    return w.t + h  # type: ignore[no-any-return]


@separate
def take_step(w: Any) -> None:
    """Advance by one accepted step, or set the status that says why not."""
    stops, rows = reals_at(w.stops), rows_at(w.rows)
    if w.t == stops[w.segment + 1]:
        w.segment, w.unsettled = w.segment + 1, 1
    target = stops[w.segment + 1]
    rows[m.WHEN] = fill((stops[w.segment] + target) / 2)
    w.stages = min(w.stages + 1, w.most_stages)
    refused, best, status, end, h, missed = math.inf, math.inf, m.SINGULAR, 0.0, 0.0, math.inf
    stuck, before = False, math.inf
    for _ in range(400):
        end = _fixed_end(w, target) if w.dt else _adaptive_end(w, target)
        h = end - w.t
        if w.dt and h <= floor(w, w.stages, h):
            status = m.UNDER_FLOOR
            break
        if not h > 0:
            missed = math.inf
        else:
            missed = attempt(w, w.stages, h, w.fresh != 0)
            if missed > 1 and w.unsettled and w.n_gains and not w.fresh:
                # A jump in the force kicks the damped mode, which no step can resolve. Judge the smooth solution.
                missed = attempt(w, w.stages, h, True)
                if missed <= 1 and attempt(w, w.stages, h, False) == math.inf:
                    missed = math.inf
            elif missed <= 1:
                w.unsettled = 0
        lost_in_time = h < 1e-13 * max(abs(w.t), 1e-12 * (target - w.t))
        # Extra modes that do not grow set no floor, but a step that begins to resolve them stops getting better.
        no_better = h < reals_at(w.thresholds)[w.stages] * w.tau and before <= missed < math.inf
        stuck, before = not h < refused or lost_in_time or no_better, missed
        if missed < math.inf and (w.dt or stuck):
            missed = w.forgiven
        if missed <= (w.slack if w.dt or (stuck and not lost_in_time) else 1.0):
            set_floors(w)
            if h > floor(w, w.stages, h):
                status = m.RUNNING
                break
            status, refused = m.UNDER_FLOOR, math.inf
        elif w.dt:
            status = m.DIVERGED if missed == math.inf else m.UNRESOLVED
            break
        elif stuck:
            best = min(best, missed)
            if lost_in_time or w.stages == 1:
                status = m.SINGULAR if lost_in_time or best == math.inf else m.NOT_SEPARATE
                break
            w.stages, refused = w.stages - 1, math.inf
        else:
            refused, w.h = h, h * max(0.2, SAFETY * min(missed, 1e3) ** (-1 / (w.stages + 4)))
    if status == m.RUNNING and w.fresh and w.shortfall > w.slack:
        status, best = m.NOT_SEPARATE, w.shortfall
    w.status = status
    if status != m.RUNNING:
        w.shortfall = best
        return
    w.now, w.next = w.next, w.now
    ideal = h * (missed + TINY) ** (-1 / (2 * w.stages + 1))
    # Where the ideal step is shrinking, as toward a pericentre, it is taken to go on shrinking.
    trend, w.trend = min(max(ideal / w.trend, 0.5), 1.0) if w.steps and missed > 1e-9 else 1.0, min(ideal, 3 * h)
    w.h = min(SAFETY * ideal * trend, h if w.sweeps > SLOW else MAX_GROWTH * h)
    if stuck and refused < math.inf:
        w.h = max(w.h, refused)
    elif h < reals_at(w.thresholds)[w.stages] * w.tau:  # shorter steps would only magnify round-off
        w.h = max(w.h, h)
    w.forgiven = min(w.forgiven, missed)
    book(w, w.dt != 0 or stuck)
    w.t, w.reached, w.last, w.fresh, w.steps = end, end, h, 0, w.steps + 1
    remember(w)
    if end == stops[w.n_segments]:
        w.status = m.DONE
    if w.has_stop:
        find_stop(w)
