"""One step: solve for A at the nodes, add up the state, and find the defect.

A state is a vector of reals indexed like the rows. Below A it holds the physical state. From A up it holds the last
step's polynomials at their end, from which the upwind derivative jumps. Its second half is the round-off carried over.
"""

from typing import Any

from numeric.evolve.compiled import memory as m
from numeric.evolve.compiled.lanes import (
    apply,
    call,
    counts_at,
    envelope,
    fill,
    lane,
    largest,
    reals_at,
    rows_at,
    total,
)
from numeric.evolve.compiled.linking import inner, separate

MAX_SWEEPS = 120
ROUND_OFF = 1e-16
NOISE = 1e-12  # an iteration that stalls below this, relative to the state, has converged
TINY = 1e-290
WEAK = 1e-4  # alpha over A, and its feedback on itself


@inner
def table_of(w: Any, stages: int) -> Any:
    return rows_at(w.tables + (stages - 1) * m.TABLE_ROWS * m.ROW_BYTES)


@inner
def group(w: Any, index: int) -> tuple[int, int, int, int, int]:
    """The first row, the row after the last, the rows per unknown, the order, and the highest derivative."""
    entry = counts_at(w.groups + index * 8 * len(m.GROUP_FIELDS))
    stride = entry[m.TOP] + m.SPARE
    return entry[m.FIRST], entry[m.FIRST] + entry[m.COUNT] * stride, stride, entry[m.ORDER], entry[m.TOP]


@inner
def _predict(w: Any) -> None:
    """A first A from the last step's end and slope. Its whole polynomial, carried a step on, is no better a guess."""
    rows, curve = rows_at(w.rows), reals_at(w.curve)
    ahead = rows[m.TIME] - fill(w.t)
    for index in range(w.n_groups):
        row, end, stride, _, top = group(w, index)
        while row < end:
            rows[row + top + m.BASE] = fill(curve[row]) + fill(curve[row + 1]) * ahead
            rows[row + top + m.UPDATE] = fill(curve[row + 2]) + fill(curve[row + 3]) * ahead
            row += stride


@inner
def _precondition(w: Any) -> None:
    """Turn the plain update of alpha into a Newton update, by the inverse that `invert` has left."""
    rows, changes, inverse, places = rows_at(w.rows), rows_at(w.changes), rows_at(w.inverse), counts_at(w.places)
    for j in range(w.n_unknowns):
        changes[j] = rows[places[j] + m.UPDATE] - rows[places[j] + m.ALPHA]
    for i in range(w.n_unknowns):
        value = rows[places[i] + m.ALPHA]
        for j in range(w.n_unknowns):
            value = value + apply(inverse, (i * w.n_unknowns + j) * m.WIDTH, changes[j])
        rows[places[i] + m.UPDATE] = value


@inner
def _felt(w: Any, h: float, sizes: int) -> float:
    """The last sweep's change in A against the state that A moves. A itself may be mere noise, as at an equilibrium."""
    size, stats, felt = reals_at(sizes), reals_at(w.stats), 0.0
    for index in range(w.n_groups):
        first, _, _, order, _ = group(w, index)
        scale = 0.0
        for row in range(first, first + order + 1):
            scale = max(scale / abs(h), size[row])
        felt = max(felt, stats[m.STATS * index + m.TAIL] / max(scale, stats[m.STATS * index + m.CREST]))
    return felt


@separate
def collocate(w: Any, stages: int, t: float, h: float, start: int, upwind: bool) -> int:
    """Iterate to the fixed point of one step from the state at `start`. Gives the number of sweeps, or 0 for failure.

    Above the floor the plain iteration contracts, so no Jacobian is needed. Only extra modes that do not grow allow a
    shorter step, and that takes the inverse. Without `upwind` there is no jump: the step has no memory and no floor.
    """
    table, rows, state, stats = table_of(w, stages), rows_at(w.rows), reals_at(start), reals_at(w.stats)
    rows[m.TIME] = fill(t) + fill(h) * table[m.NODES]
    weights, per_step = fill(h) * table[m.WEIGHTS], fill(1.0 / h)
    slope, lift = (m.UPWIND, table[m.LIFT]) if upwind else (m.DERIVATIVE, fill(0.0))
    stiff = upwind and h < reals_at(w.thresholds)[stages] * w.tau
    if stiff:
        w.trying = h
        call(w.invert, stages)
    _predict(w)
    # A fixed step goes on until nothing changes: even a remainder below round-off is biased, and energy would drift.
    goal, lenient = 0.0 if upwind and w.dt else ROUND_OFF, 1.0 if upwind else 0.0
    before, earlier, weak = 0.0, 0.0, w.share < WEAK and w.tau * stages**2 < WEAK * abs(h)
    old, light = rows_at(w.old), False
    for sweep in range(MAX_SWEEPS):
        change, check = 0.0, fill(0.0)
        for index in range(w.n_groups):
            row, end, stride, order, top = group(w, index)
            moved, height = fill(0.0), fill(TINY)
            while row < end:
                alpha = rows[row + top + m.ALPHA] = rows[row + top + m.UPDATE]
                value = rows[row + order] = rows[row + top + m.BASE] + alpha
                moved, height, check = envelope(moved, value - old[row]), envelope(height, value), check + value
                old[row], lower = value, row + order
                while lower > row:
                    lower -= 1
                    value = rows[lower] = fill(state[lower]) + apply(table, m.INTEGRAL, weights * value)
                row += stride
            stats[m.STATS * index + m.TAIL], stats[m.STATS * index + m.CREST] = largest(moved), largest(height)
            change = max(change, largest(moved) / max(largest(height), lenient * stats[m.STATS * index + m.ENOUGH]))
        if not abs(total(check)) < 1e305 or (sweep > 24 and change > 1e-2 and _felt(w, h, w.size) > 1e-2):
            return 0
        if sweep and not light:
            if change <= goal or (sweep > 2 and change * max(change / before, before / earlier) <= goal):
                return sweep
            if (
                sweep > 2
                and change >= earlier
                and _felt(w, h, w.recent if sweep < 24 else w.size) <= (NOISE if sweep < 24 else 1e3 * NOISE)
            ):
                return sweep
        before, earlier = change if sweep else 1.0, before
        call(w.leading, w.rows)
        # A weak alpha need not follow every move of A while that is still far from settled.
        light = weak and before > WEAK**3 and sweep % 3 != 2
        if light:
            continue
        for index in range(w.n_groups):
            row, end, stride, order, top = group(w, index)
            while row < end:
                higher, value = row + order, rows[row + top + m.BASE] + rows[row + top + m.ALPHA]
                rows[higher] = value
                while higher < row + top:
                    first = fill(lane(value, 0))  # taken off, so that a constant has no derivative even in round-off
                    jump = lift * (first - fill(state[higher]))
                    higher += 1
                    value = rows[higher] = (apply(table, slope, value - first) + jump) * per_step
                row += stride
        call(w.correction, w.rows)
        if stiff:
            _precondition(w)
    return 0


@separate
def add_up(w: Any, stages: int, h: float, start: int, finish: int) -> None:
    """The physical state at the end of the step, by compensated summation."""
    rows, old, new = rows_at(w.rows), reals_at(start), reals_at(finish)
    weights = fill(h) * table_of(w, stages)[m.WEIGHTS]
    for index in range(w.n_groups):
        row, end, stride, order, _ = group(w, index)
        while row < end:
            for lower in range(row, row + order):
                value, rise = old[lower], total(weights * rows[lower + 1]) + old[w.n_rows + lower]
                new[lower] = value + rise
                new[w.n_rows + lower] = rise - (new[lower] - value)
            row += stride


@separate
def inspect(w: Any, stages: int, t: float, h: float, start: int) -> None:
    """Move every row from the nodes to the check points, which include both ends, and evaluate the equations there."""
    table, rows, state = table_of(w, stages), rows_at(w.rows), reals_at(start)
    peak, stats = reals_at(w.peak), reals_at(w.stats)
    rows[m.TIME] = fill(t) + fill(h) * table[m.CHECKS]
    weights = fill(h) * table[m.WEIGHTS]
    for index in range(w.n_groups):
        first, end, stride, order, top = group(w, index)
        crest, row = fill(0.0), first
        while row < end:
            crest = envelope(crest, apply(table, m.CHECK_TOP, rows[row + order]))
            row += stride
        stats[m.STATS * index + m.CREST] = largest(crest)
        for turn in range(top + m.UPDATE + 1):
            if turn == order:
                continue
            count = order if turn == top + m.UPDATE else turn  # A comes last, as the sum of its parts
            height, row = fill(0.0), first + count
            while row < end:
                if count < order:
                    rows[row] = fill(state[row]) + apply(table, m.CHECK_INTEGRAL, weights * rows[row + 1])
                elif count != order:
                    level = fill(lane(rows[row], 0))
                    rows[row] = level + apply(table, m.CHECK_VALUE, rows[row] - level)
                else:
                    rows[row] = rows[row + top - order + m.BASE] + rows[row + top - order + m.ALPHA]
                height = envelope(height, rows[row])
                row += stride
            peak[first + count] = largest(height)
    call(w.leading, w.rows)
    call(w.correction, w.rows)
    call(w.monitors, w.rows)
    for index in range(w.n_groups):
        row, end, stride, order, top = group(w, index)
        defect, check, blur = fill(0.0), fill(0.0), fill(0.0)
        while row < end:
            miss = rows[row + top + m.BASE] + rows[row + top + m.UPDATE] - rows[row + order]
            defect, check, blur = envelope(defect, miss), check + miss, envelope(blur, rows[row + top + m.MAGNITUDE])
            row += stride
        stats[m.STATS * index + m.BLUR] = 10 * ROUND_OFF * largest(blur) if largest(blur) < 1e300 else 0.0
        stats[m.STATS * index + m.TAIL] = largest(defect) if abs(total(check)) < 1e305 else 1e305
