"""The error of a step.

Errors count against the present size of each quantity, since one that has dwindled may grow again. Where no step can
meet that, they count against the largest size it reaches. While it is still rising from nothing, as in the far tail of
a pulse, that size is not yet known: the step is then taken on credit, and the debt is judged when the run is over.
"""

from typing import Any

from numeric.evolve.compiled import memory as m
from numeric.evolve.compiled.lanes import largest, reals_at, rows_at
from numeric.evolve.compiled.linking import inner, separate
from numeric.evolve.compiled.step import ROUND_OFF, TINY, group

RISING = 1.5  # the growth per step of a quantity that is still rising from nothing


@inner
def _allowed(w: Any, size: float) -> float:
    return w.rtol * size + w.atol + TINY  # type: ignore[no-any-return]


@separate
def error(w: Any, stages: int, h: float, rise: float) -> float:
    """The error of the step just inspected, in units of the tolerance.

    The defect between the nodes is the first Legendre mode that the step leaves out. Gauss quadrature is exact for as
    many modes again, so its error is the defect times a gain, judged from how fast the modes fall. Where they do not
    fall, as for a small ripple that the step cannot resolve, the gain is 1. The upwind derivative has no such gain: it
    leaks the defect into the state, scaled by the small coefficient.

    Also sets `rough`, the relative defect, and `forgiven`, the error against the largest sizes so far and without the
    quantities that have credit: those that have grown by `rise` in every step.
    """
    rows, stats, slips = rows_at(w.rows), reals_at(w.stats), reals_at(w.slips)
    size, recent, peak = reals_at(w.size), reals_at(w.recent), reals_at(w.peak)
    leak, factor, h = 0.0, 1.0, abs(h)
    for k in range(w.n_gains):
        leak += largest(rows[m.GAINS + k]) * factor
        factor *= stages * (stages + 1) / h
    worst, w.forgiven, w.rough = 0.0, 0.0, 0.0
    for index in range(w.n_groups):
        first, _, _, order, _ = group(w, index)
        tail, height = stats[m.STATS * index + m.TAIL], peak[first + order] + TINY
        w.rough = max(w.rough, tail / max(height, recent[first + order]))
        tail = max(tail - stats[m.STATS * index + m.BLUR] * (1 + leak * stages * (stages + 1) / h), 0.0)
        fall, gain = min(tail / (stats[m.STATS * index + m.CREST] + TINY), 1.0), 1.0 if stages > 1 else 0.0
        for _ in range(stages // 2):
            gain *= fall
        slip, own, overall = tail * (max(gain, min(tail / height, 1.0)) + leak / h), 0.0, 0.0
        credit = stats[m.STATS * index + m.CREDIT] != 0 and tail < 1e300
        for row in range(first + max(order - 1, 0), first - 1, -1):
            slip = slips[row] = slip * h if order else slip
            allowed = _allowed(w, max(recent[row], peak[row]))
            if row > first:  # a rate that cannot move what it drives by one digit is noise
                allowed += 10 * ROUND_OFF * peak[row - 1] / w.max_step
            own = max(own, slip / allowed) if slip < 1e300 * allowed else 1e300
            allowed += w.rtol * max(size[row] - max(recent[row], peak[row]), 0.0)
            overall = max(overall, slip / allowed) if slip < 1e300 * allowed else 1e300
            credit = credit and (peak[row] >= rise * size[row] or size[row] < TINY)
        stats[m.STATS * index + m.ASKED] = credit
        if own > worst:
            worst, w.culprit = own, index
        if not credit:
            w.forgiven = max(w.forgiven, overall)
    return worst


@inner
def book(w: Any, on_credit: bool) -> None:
    """Enter an accepted step."""
    stats, slips, debts = reals_at(w.stats), reals_at(w.slips), reals_at(w.debts)
    w.worst = max(w.worst, w.forgiven)
    for index in range(w.n_groups):
        first, _, _, order, _ = group(w, index)
        stats[m.STATS * index + m.CREDIT] = stats[m.STATS * index + m.ASKED]
        if on_credit and stats[m.STATS * index + m.CREDIT]:
            for row in range(first, first + max(order, 1)):
                debts[row] = max(debts[row], slips[row])
                if slips[row] > _allowed(w, reals_at(w.peak)[row]) * (w.slack if w.dt else 1.0):
                    w.owing = min(w.owing, w.t)


@inner
def debt(w: Any) -> float:
    """The largest error taken on credit, in units of the tolerance."""
    worst = 0.0
    for row in range(w.n_rows):
        worst = max(worst, reals_at(w.debts)[row] / _allowed(w, reals_at(w.size)[row]))
    return worst
