"""The break points of a piecewise formula, and how rough it is there."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from numeric.arrays import Array
from numeric.digits import Vanishing, to_digits
from numeric.lambdify import evaluate, to_mpf, to_mpmath
from symbolic.errors import InputError
from symbolic.formulas.pieces import exact_zeros, hold_pieces, smooth_derivative, switches, when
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
        near = mpmath.mpf(self.time)
        return mpmath.findroot(to_mpmath((t,), self.exact), (near, near + 1e-13 * (abs(near) + 1e-9)), verify=False)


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


def _polished(point: Break) -> Break:
    """At the nearest float, so that the break of floor(t) at 3 is not just after the lattice point 3."""
    try:
        with mpmath.workdps(40):
            time = float(point.precise())
    except (ArithmeticError, TypeError):
        return point
    return Break(time, point.exact) if abs(time - point.time) <= 1e-9 * abs(point.time) else point


@lru_cache(maxsize=256)
def _solved_switches(held: sp.Basic) -> list[tuple[sp.Expr, list[sp.Expr] | None]]:
    return [(switch, exact_zeros(switch)) for switch in switches(held)]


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
    return right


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
    pieces = {held.subs(when, time) for time in inside}
    if any(piece.has(t) for piece in pieces):
        return False
    return len(pieces | {held.subs(when, time).subs(t, time) for time in ends}) == 1


class _Tanh(sp.Function):  # type: ignore[misc]
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.sech(self.args[0]) ** 2


class _Sinc(sp.Function):  # type: ignore[misc]
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -sp.jn(1, self.args[0])


# SymPy's own derivatives of these lose every digit: 1 − tanh² far from zero, and cos x/x − sin x/x² near it.
_WITHOUT_CANCELLATION = {sp.tanh: _Tanh, sp.sinc: _Sinc}


@lru_cache(maxsize=256)
def derivative(held: sp.Expr, count: int) -> sp.Expr:
    if not count:
        return held
    expression = derivative(held, count - 1)
    for function, stand_in in _WITHOUT_CANCELLATION.items():
        expression = expression.replace(function, stand_in)
    expression = smooth_derivative(expression, t)
    for function, stand_in in _WITHOUT_CANCELLATION.items():
        expression = expression.replace(stand_in, function)
    return expression


def nudge(time: Any) -> Any:
    """A distance that passes a break point at mpmath's precision, and no other."""
    return (abs(time) + mpmath.ldexp(1, -300)) * mpmath.ldexp(1, -mpmath.mp.prec // 2)


def jump_now(held: sp.Expr, point: Break) -> Any:
    """The limit from the right minus that from the left, at mpmath's precision.

    A piece need not have a value at its own end: exp(−1/t) has none.
    """
    time, function = point.precise(), to_mpmath((t, when), held)
    beside = mpmath.ldexp(nudge(time), 16 - mpmath.mp.prec // 2)
    return function(time + beside, time + nudge(time)) - function(time - beside, time - nudge(time))


@lru_cache(maxsize=4096)
def jump(held: sp.Expr, point: Break) -> float:
    """Exactly zero where the formula is continuous: round-off here would swamp alpha at tiny eps."""
    try:
        return float(abs(value) if mpmath.im(value := to_digits(lambda: jump_now(held, point), 17, 15, 2)) else value)
    except Vanishing:
        return 0.0
    except (ArithmeticError, InputError, TypeError):
        return np.inf


def roughness(held: sp.Expr, point: Break, most: int) -> int | None:
    """The lowest derivative that jumps at the break, if it is no higher than `most`."""
    return next((count for count in range(most + 1) if jump(derivative(held, count), point)), None)
