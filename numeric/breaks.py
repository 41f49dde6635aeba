"""The break points of a piecewise formula, and how rough it is there."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from numeric.arrays import Array
from numeric.digits import Vanishing, to_digits
from numeric.lambdify import NOT_REAL, evaluate, to_mpf, to_mpmath
from symbolic.errors import InputError
from symbolic.formulas.pieces import accurate_derivative, exact_zeros, hidden_switches, hold_pieces, switches, when
from symbolic.symbols import t

SCAN = 2**16 + 1
MAX_BREAKS = SCAN // 16


@dataclass(frozen=True)
class Break:
    time: float
    exact: sp.Expr  # the time itself, or where algebra does not give it, the function of t that vanishes there

    def precise(self) -> Any:
        """The time at mpmath's precision."""
        if not self.exact.has(t):
            return to_mpf(self.exact)
        switch, near = to_mpmath((t,), self.exact), mpmath.mpf(self.time)
        reach = 1e-10 * (abs(near) or 1e-100)
        with suppress(ArithmeticError, ValueError):
            root = mpmath.findroot(switch, (near, near + reach / 1000), verify=False)
            if not mpmath.im(root) and abs(root - near) < reach:
                return root
        # The switch changes sign by a step or through a pole.
        low, high = near - reach, near + reach
        before = mpmath.re(switch(low)) > 0
        with suppress(ZeroDivisionError):
            for _ in range(mpmath.mp.prec):
                low, high = (near, high) if (mpmath.re(switch(near)) > 0) == before else (low, near)
                near = (low + high) / 2
        return near


@lru_cache(maxsize=256)
def find_breaks(held: sp.Basic, low: float, high: float, *, and_later: bool = False) -> list[Break]:
    """Those from `low` to `high`, in order. A switch that algebra cannot solve is scanned for changes of sign.

    `and_later` adds those beyond `high` that algebra gives.
    """
    last = np.inf if and_later else high
    solved = _solved_switches(held)
    # Two exact times are one break only if they are equal; they may well be the same float.
    exact = {zero.evalf(100): zero for _, zeros in solved for zero in zeros or []}
    found = [Break(float(value), exact[value]) for value in sorted(exact) if low <= float(value) <= last]
    for switch in (switch for switch, zeros in solved if zeros is None):
        times, known = sign_changes(switch, low, high), {point.time for point in found}
        if len(times) > MAX_BREAKS:
            raise InputError(f"The formula switches more than {MAX_BREAKS:,} times in the span; take a shorter span.")
        polished = (_polished(Break(time, switch)) for time in times)
        found += [point for point in polished if low <= point.time <= high and point.time not in known]
    return sorted(found, key=lambda point: point.time)


def zeros_between(
    found: Sequence[sp.Expr], values: Mapping[sp.Symbol, sp.Expr], low: float, high: float
) -> list[Break]:
    """The break points of an equation, from its `switches` and the exact values of its constants."""
    conditions = (sp.Lt(switch.xreplace({**values, t: when}), 0, evaluate=False) for switch in found)
    return find_breaks(sp.Tuple(*conditions), low, high) if found else []


def _polished(point: Break) -> Break:
    """At the nearest float, so that the break of floor(t) at 3 is not just after the lattice point 3."""
    try:
        with mpmath.workdps(40):
            time = float(point.precise())
    except NOT_REAL:
        return point
    return Break(time, point.exact) if point.time else point


@lru_cache(maxsize=256)
def _solved_switches(held: sp.Basic) -> list[tuple[sp.Expr, list[sp.Expr] | None]]:
    return [(switch, exact_zeros(switch)) for switch in dict.fromkeys(switches(held) + hidden_switches(held))]


@lru_cache(maxsize=256)
def sign_changes(expression: sp.Expr, low: float, high: float) -> list[float]:
    """From `low` to `high`, give or take round-off.

    The scan includes the turning points, so two changes are found however close together they are.
    """
    held = hold_pieces(expression)
    slack = 8 * np.spacing(max(abs(low), abs(high)))
    margin = (high - low) / SCAN + slack
    grid = np.linspace(low - margin, high + margin, SCAN)
    times = _bisect(held, np.union1d(grid, _bisect(derivative(held, 1), grid)))
    times[np.abs(times) < 1e-20 * margin] = 0
    return [float(time) for time in times if low - slack <= time <= high + slack]


def _bisect(held: sp.Expr, grid: Array) -> Array:
    positive = evaluate((t, when), held, grid, grid) > 0
    cells = np.nonzero(positive[1:] != positive[:-1])[0][: 2 * MAX_BREAKS]
    left, right = grid[cells], grid[cells + 1]
    for _ in range(80):
        middle = (left + right) / 2
        before = (evaluate((t, when), held, middle, middle) > 0) == positive[cells]
        left, right = np.where(before, middle, left), np.where(before, right, middle)
    return np.asarray(right)


@lru_cache(maxsize=256)
def is_constant(force: sp.Expr, low: sp.Expr, high: sp.Expr) -> bool:
    """Whether the force is known to have one value from `low` to `high`, which may be infinite."""
    held = hold_pieces(force)
    cuts = {low, high} if high.is_finite else {low}
    for switch, zeros in _solved_switches(held):
        if zeros is None and (high.is_infinite or sign_changes(switch, float(low), float(high))):
            return False
        cuts |= {zero for zero in zeros or [] if low < zero < high}
    ends = sorted(cuts)
    inside = [(a + b) / 2 for a, b in pairwise(ends)] + [ends[-1] + 1] * bool(high.is_infinite)
    try:
        pieces = {held.subs(when, time) for time in inside}
        if any(piece.has(t) for piece in pieces):
            return False
        return len(pieces | {held.subs(when, time).subs(t, time) for time in ends}) == 1
    except TypeError:  # a condition compares complex numbers
        return False


@lru_cache(maxsize=256)
def derivative(held: sp.Expr, count: int) -> sp.Expr:
    return accurate_derivative(derivative(held, count - 1), t) if count else held


def nudge(time: Any) -> Any:
    """A distance that passes a break point at mpmath's precision, and no other."""
    return (abs(time) + mpmath.ldexp(1, -300)) * mpmath.ldexp(1, -mpmath.mp.prec // 2)


def one_sided(function: Callable[[Any, Any], Any], time: Any, side: int) -> Any:
    """The limit of a function of t and `when`. A piece need not have a value at its own end: exp(−1/t) has none."""
    step = side * nudge(time)
    return function(time + mpmath.ldexp(step, 16 - mpmath.mp.prec // 2), time + step)


def jump_now(held: sp.Expr, point: Break) -> Any:
    """The limit from the right minus that from the left, at mpmath's precision."""
    time, function = point.precise(), to_mpmath((t, when), held)
    return one_sided(function, time, 1) - one_sided(function, time, -1)


@lru_cache(maxsize=4096)
def jump(held: sp.Expr, point: Break) -> float:
    """Exactly zero where the formula is continuous: round-off here would swamp alpha at tiny eps."""
    try:
        return float(abs(value) if mpmath.im(value := to_digits(lambda: jump_now(held, point), 17, 15, 2)) else value)
    except Vanishing:
        return 0.0
    except NOT_REAL:  # or the jump does not settle
        return np.inf


def roughness(held: sp.Expr, point: Break, most: int) -> int | None:
    """The lowest derivative that jumps at the break, if it is no higher than `most`."""
    return next((count for count in range(most + 1) if jump(derivative(held, count), point)), None)
