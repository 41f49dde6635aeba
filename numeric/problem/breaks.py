"""The break points of a piecewise formula in t, and how rough it is there.

A *switch* is an expression whose sign selects a piece. A *held* formula has `when` for t in its switches, so that the
piece which holds at one time can be evaluated at another, such as its own end.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import mpmath
import numpy as np
import sympy as sp

from numeric.backend.arrays import Array, Mask
from numeric.backend.bounds import Bounds, may_hide_zeros, middles, subdivide
from numeric.backend.digits import Vanishing, to_digits
from numeric.backend.lambdify import NOT_REAL, evaluate, to_mpf, to_mpmath, to_numpy
from symbolic.equations.differences import magnitude
from symbolic.errors import InputError
from symbolic.formulas.pieces import accurate_derivative, exact_zeros, hidden_switches, hold_pieces, switches, when
from symbolic.formulas.safe import safe
from symbolic.symbols import t

MAX_BREAKS = 100_000  # more are refused, to bound the time and the memory
MAX_SEARCH_PANELS = 40 * MAX_BREAKS  # in the search for the zeros of one switch
ROOT_REACH = 1e-10  # of its size: how far a zero that was found in float64 may lie from the true one
SEARCH_OVERHANG = 1e-9  # of a stretch, by which the search goes beyond it, so that a zero at its end has two sides
FINEST_BRACKET = 1e-60  # of a stretch: where bisection ends near t = 0, since the spacing of floats sets no limit there
NEAR_ORIGIN = 1e-50  # of a stretch: a zero that is nearer to t = 0 is taken to be there
MOST_CANCELLED_ORDER = 4  # of a quotient that is 0/0 at a break; beside it, each order costs all the bits once
SWITCH_ROUND_OFF = 4e-16  # of the size of its terms: a switch that is smaller has no reliable sign


@dataclass(frozen=True)
class Break:
    time: float
    exact: sp.Expr  # the time itself, or where algebra does not give it, the function of t that vanishes there
    piece: float = 0.0  # the `when` of that function

    def precise(self) -> mpmath.mpf:
        """The time at mpmath's precision."""
        if not self.exact.has(t):
            return to_mpf(self.exact)
        function = to_mpmath((t, when), self.exact)

        def switch(time: mpmath.mpf) -> mpmath.mpf:
            return function(time, mpmath.mpf(self.piece))

        guess = mpmath.mpf(self.time)
        reach = ROOT_REACH * (abs(guess) if guess else 1e-100)
        with suppress(ArithmeticError, ValueError):
            root = mpmath.findroot(switch, (guess, guess + reach / 1000), verify=False)
            if not mpmath.im(root) and abs(root - guess) < reach:
                return root
        return _bisect_precisely(switch, guess, reach)


def _bisect_precisely(switch: Callable[[mpmath.mpf], mpmath.mpf], middle: mpmath.mpf, reach: mpmath.mpf) -> mpmath.mpf:
    """For a switch that changes sign by a step or through a pole, where the secant method fails."""
    low = middle - reach
    high = middle + reach
    starts_positive = mpmath.re(switch(low)) > 0
    with suppress(ZeroDivisionError):  # the middle is then the pole itself
        for _ in range(mpmath.mp.prec):
            if (mpmath.re(switch(middle)) > 0) == starts_positive:
                low = middle
            else:
                high = middle
            middle = (low + high) / 2
    return middle


@lru_cache(maxsize=256)
def find_breaks(held: sp.Basic, low: float, high: float, *, and_later: bool = False) -> list[Break]:
    """The break points from `low` to `high`, in order. A switch that algebra cannot solve is searched by its bounds.

    `and_later` adds those beyond `high` that algebra gives.
    """
    last = np.inf if and_later else high
    solved = _solved_switches(held)
    # Two exact times are one break only if they are equal; they may well be the same float.
    exact = {zero.evalf(100): zero for _, zeros in solved for zero in zeros or []}
    breaks = [Break(float(value), exact[value]) for value in sorted(exact) if low <= float(value) <= last]
    for switch, zeros in solved:
        if zeros is None:
            known = {point.time for point in breaks}
            searched = {point.time: point for point in map(_polished, sign_changes(switch, low, high))}
            breaks += [point for time, point in searched.items() if low <= time <= high and time not in known]
    return sorted(breaks, key=lambda point: point.time)


def zeros_between(
    equation_switches: Sequence[sp.Expr], values: Mapping[sp.Symbol, sp.Expr], low: float, high: float
) -> list[Break]:
    """The break points of an equation, from its `switches` and the exact values of its constants."""
    if not equation_switches:
        return []
    conditions = (sp.Lt(switch.xreplace({**values, t: when}), 0, evaluate=False) for switch in equation_switches)
    return find_breaks(sp.Tuple(*conditions), low, high)


def _polished(point: Break) -> Break:
    """One secant step takes it to the nearest float, so that the break of floor(t) at 3 is not just after 3."""
    function = to_mpmath((t, when), point.exact)
    with mpmath.workdps(40), suppress(*NOT_REAL):
        time = mpmath.mpf(point.time)
        piece = mpmath.mpf(point.piece)
        increment = mpmath.ldexp(1, -70)  # relative, and about half of the working digits
        value = function(time, piece)
        shift = increment * (value / (value - function(time * (1 + increment), piece)))
        if abs(shift) < ROOT_REACH:
            return replace(point, time=float(time * (1 + shift)))
    return point


@lru_cache(maxsize=256)
def _solved_switches(held: sp.Basic) -> list[tuple[sp.Expr, list[sp.Expr] | None]]:
    """Each switch with its zeros, or with None where algebra does not give them."""
    return [(switch, exact_zeros(switch)) for switch in dict.fromkeys(switches(held) + hidden_switches(held))]


@lru_cache(maxsize=256)
def sign_changes(switch: sp.Expr, low: float, high: float) -> list[Break]:
    """Where a switch changes sign from `low` to `high`, give or take round-off.

    The switch may have pieces of its own, and change sign within one or by a jump between two.
    """
    held = hold_pieces(switch)
    slack = 8 * np.spacing(max(abs(low), abs(high)))
    first = low - slack - SEARCH_OVERHANG * (high - low)
    last = high + slack + SEARCH_OVERHANG * (high - low)
    conditions = sp.Tuple(*held.atoms(sp.Rel, sp.floor))
    joins = [point for point in find_breaks(conditions, first, last) if first < point.time < last]
    edges = np.unique([first, *(point.time for point in joins), last])
    within = _zeros_within_pieces(held, edges)
    jumps = _jumps_across_zero(held, edges)
    between = [point for point in joins if point.time in jumps]
    return [point for point in between + within if low - slack <= point.time <= high + slack]


def _jumps_across_zero(held: sp.Expr, edges: Array) -> set[float]:
    """The inner edges at which the pieces on the two sides have opposite signs."""
    joins = edges[1:-1]
    pieces = np.add(joins, [edges[:-2], edges[2:]]) / 2
    before, after = evaluate((t, when), held, np.array([joins, joins]), pieces) > 0
    return set(joins[before != after].tolist())


def _zeros_within_pieces(held: sp.Expr, edges: Array) -> list[Break]:
    """Bisect all brackets together."""
    length = edges[-1] - edges[0]
    left, right, pieces = _brackets(held, edges)
    starts_positive = evaluate((t, when), held, left, pieces) > 0
    while True:
        middle = left + (right - left) / 2
        is_wide = right - left > FINEST_BRACKET * length + np.spacing(abs(right))
        if not ((middle > left).any() and is_wide.any()):
            break
        is_later = (evaluate((t, when), held, middle, pieces) > 0) == starts_positive
        left = np.where(is_later, middle, left)
        right = np.where(is_later, right, middle)
    right[np.abs(right) < NEAR_ORIGIN * length] = 0
    return [Break(time, held, piece) for time, piece in zip(right.tolist(), pieces.tolist(), strict=True)]


def _brackets(held: sp.Expr, edges: Array) -> Array:
    """Three rows, which give for each change of sign a time before it, one after it, and its `when`."""
    bounds = Bounds([held], [t], [when])
    size_of_terms = to_numpy((t, when), magnitude(safe(held)))
    brackets = [np.empty((3, 0))]
    panels = 0

    def needs_dividing(times: Array, is_finest: Mask) -> Mask:
        nonlocal panels
        next_edge = np.searchsorted(edges, times[:, :1], "right")
        pieces = middles(edges[next_edge + np.array([-1, 0])])
        enclosed = bounds(times, pieces)
        noise = np.nan_to_num(SWITCH_ROUND_OFF * size_of_terms(times, pieces))
        is_unsure = may_hide_zeros(enclosed, times, noise)[0] & ~is_finest
        panel, sample = np.nonzero(np.diff(enclosed.value[0] > 0) & ~is_unsure[:, None])
        brackets.append(np.array([times[panel, sample], times[panel, sample + 1], pieces[panel, 0]]))
        panels += len(times)
        if panels > MAX_SEARCH_PANELS or sum(part.shape[1] for part in brackets) > MAX_BREAKS:
            raise InputError(f"The formula switches more than {MAX_BREAKS:,} times in the span; take a shorter span.")
        return np.asarray(is_unsure)

    subdivide(edges, needs_dividing)
    return np.hstack(brackets)


@lru_cache(maxsize=256)
def is_constant(force: sp.Expr, low: sp.Expr, high: sp.Expr) -> bool:
    """Whether the force is known to have one value from `low` to `high`, which may be infinite."""
    held = hold_pieces(force)
    ends = _exact_piece_ends(held, low, high)
    if ends is None:
        return False
    inside = [(start + end) / 2 for start, end in pairwise(ends)]
    if high.is_infinite:
        inside.append(ends[-1] + 1)
    try:
        pieces = {held.subs(when, time) for time in inside}
        if any(piece.has(t) for piece in pieces):
            return False
        at_ends = {held.subs(when, time).subs(t, time) for time in ends}
    except TypeError:  # a condition compares complex numbers
        return False
    return len(pieces | at_ends) == 1


def _exact_piece_ends(held: sp.Expr, low: sp.Expr, high: sp.Expr) -> list[sp.Expr] | None:
    """The finite ends of the pieces from `low` to `high`, in order, or None if algebra may not give them all."""
    ends = {low, high} if high.is_finite else {low}
    for switch, zeros in _solved_switches(held):
        if zeros is not None:
            ends |= {zero for zero in zeros if low < zero < high}
        elif high.is_infinite or sign_changes(switch, float(low), float(high)):
            return None
    return sorted(ends)


@lru_cache(maxsize=256)
def derivative(held: sp.Expr, count: int) -> sp.Expr:
    """The derivative of that order in t, within each piece."""
    return accurate_derivative(derivative(held, count - 1), t) if count else held


def nudge(time: mpmath.mpf) -> mpmath.mpf:
    """A distance that passes a break point at mpmath's precision, and no other. It is not zero even at t = 0."""
    return (abs(time) + mpmath.ldexp(1, -300)) * mpmath.ldexp(1, -mpmath.mp.prec // 2)


def one_sided(function: Callable[[mpmath.mpf, mpmath.mpf], mpmath.mpf], time: mpmath.mpf, side: int) -> mpmath.mpf:
    """The limit of a function of t and `when`, from the left (−1) or the right (1).

    A piece need not have a value at its own end, as exp(−1/t) has none. So t too is moved, by its last 16 bits.
    """
    step = side * nudge(time)
    beside = time + mpmath.ldexp(step, 16 - mpmath.mp.prec // 2)
    with mpmath.extraprec(MOST_CANCELLED_ORDER * mpmath.mp.prec):
        return function(beside, time + step)


def precise_jump(held: sp.Expr, point: Break) -> mpmath.mpf:
    """The limit from the right minus that from the left, at mpmath's precision."""
    time = point.precise()
    function = to_mpmath((t, when), held)
    return one_sided(function, time, 1) - one_sided(function, time, -1)


@lru_cache(maxsize=4096)
def jump(held: sp.Expr, point: Break) -> float:
    """The jump in float64. It is exactly zero where the formula is continuous: round-off would swamp a tiny alpha."""
    try:
        size = to_digits(lambda: precise_jump(held, point), 17, guard=15, doublings=2)
        return float(abs(size) if mpmath.im(size) else size)
    except Vanishing:
        return 0.0
    except NOT_REAL:  # or the jump does not settle
        return np.inf


def roughness(held: sp.Expr, point: Break, most: int) -> int | None:
    """The lowest derivative that jumps at the break, if it is no higher than `most`."""
    return next((count for count in range(most + 1) if jump(derivative(held, count), point)), None)
