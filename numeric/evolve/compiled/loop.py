"""The whole stepping loop, for a batch of initial states. It returns now and then, and can be called again."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba

from numeric import compiling
from numeric.evolve.compiled import memory as m
from numeric.evolve.compiled.accuracy import debt
from numeric.evolve.compiled.control import remember, set_floors, take_step
from numeric.evolve.compiled.lanes import call, fill, lane, reals_at, rows_at
from numeric.evolve.compiled.linking import KEY, RECORD, inner, link
from numeric.evolve.compiled.output import write_row
from numeric.evolve.compiled.step import group

SHARE = 7  # so many of the separate functions are about half of the compiling


@inner
def _begin(w: Any) -> None:
    rows, now, size, peak = rows_at(w.rows), reals_at(w.now), reals_at(w.size), reals_at(w.peak)
    stops, initial = reals_at(w.stops), reals_at(w.initial + 8 * w.member * w.n_rows)
    w.t, w.reached, w.shown, w.h, w.last, w.probe = stops[0], stops[0], -math.inf, w.max_step, w.max_step, 0.0
    w.segment, w.due, w.written, w.steps, w.unsettled = 0, 0, 0, 0, 0
    w.status, w.fresh, w.stages, w.worst, w.watched, w.shortfall = m.RUNNING, 1, w.most_stages, 0.0, 0.0, 0.0
    w.owing = math.inf
    for row in range(w.n_rows):
        now[row], now[w.n_rows + row], size[row], peak[row] = initial[row], 0.0, 0.0, 0.0
        rows[row], reals_at(w.debts)[row] = fill(initial[row]), 0.0
    rows[m.TIME], rows[m.WHEN] = fill(w.t), fill((stops[0] + stops[1]) / 2)
    call(w.leading, w.rows)
    for index in range(w.n_groups):
        first, end, stride, order, top = group(w, index)
        reals_at(w.stats)[m.STATS * index + m.CREDIT], row = 1.0, first
        while row < end:
            rows[row + order] = rows[row + top + m.BASE]
            now[row + order] = lane(rows[row + order], 0)
            for count in range(order + 1):
                peak[first + count] = max(peak[first + count], abs(now[row + count]))
            row += stride
    call(w.monitors, w.rows)
    set_floors(w)
    remember(w)
    if w.has_stop and lane(rows[m.STOP], 0) >= 0:
        w.status = m.STOPPED


@inner
def _record(w: Any) -> None:
    outcome = reals_at(w.outcomes + 8 * w.member * len(m.OUTCOME))
    outcome[0], outcome[1], outcome[2], outcome[3], outcome[4] = w.status, w.reached, w.written, w.steps, w.worst
    outcome[5], outcome[6], outcome[7], outcome[8], outcome[9] = w.watched, w.tau, w.culprit, w.shortfall, debt(w)
    outcome[10] = w.owing if w.owing < math.inf else reals_at(w.stops)[0]
    w.member, w.status = w.member + 1, m.NEW


def _advance(workspace: Any) -> None:
    w = workspace[0]
    while w.member < w.members and w.filled < w.capacity and w.budget > 0:
        w.budget -= 1
        if w.status == m.NEW:
            _begin(w)
        due = math.inf
        if w.n_times < 0:  # every step
            due = w.reached if w.written else reals_at(w.stops)[0]
        elif w.due < w.n_times:
            due = reals_at(w.times)[w.due]
        if w.status > m.DONE:  # the last row says where the run ended
            due = min(due, w.reached)
        # The first row waits for the first step, which shows on what scale to look at the solution.
        if w.shown < due <= w.reached and (w.steps or w.status != m.RUNNING):
            shortfall = w.shortfall
            write_row(w, due)
            w.due += 1
            if w.status <= m.DONE and w.shortfall > w.slack:
                w.status, w.reached = m.NOT_SEPARATE, due
            else:
                w.shortfall = shortfall
        elif w.status == m.RUNNING:
            take_step(w)
        else:
            _record(w)


def _compile_loop() -> Any:
    decorator = partial(numba.njit, numba.void(RECORD[::1]), nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    return compiling.compile_cached(decorator, _advance, KEY)


@cache
def stepping_loop() -> Callable[[Any], None]:
    """On an empty cache a second process compiles the last functions meanwhile. If it fails, this one does."""
    with compiling.assisted(__name__, KEY):
        link(slice(SHARE))
    link(slice(SHARE, None))
    return _compile_loop()  # type: ignore[no-any-return]


def assist() -> None:
    link(slice(SHARE, None), for_cache_only=True)
    _compile_loop()
