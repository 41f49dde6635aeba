"""The break points of a piecewise formula, and how rough it is there."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from numeric.digits import to_digits
from numeric.lambdify import evaluate, to_mpf, to_mpmath
from symbolic.errors import InputError
from symbolic.formulas.pieces import exact_zeros, smooth_derivative, switches, when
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


def find_breaks(held: sp.Basic, low: float, high: float, *, and_later: bool = False) -> list[Break]:
    """Those from `low` to `high`, in order. A switch that algebra cannot solve is scanned for changes of sign.

    `and_later` adds those beyond `high` that algebra gives.
    """
    last = np.inf if and_later else high
    found: dict[float, Break] = {}
    for switch, zeros in _solved_switches(held):
        if zeros is None:
            found = {time: Break(time, switch) for time in _sign_changes(switch, low, high)} | found
        else:
            found |= {float(zero): Break(float(zero), zero) for zero in zeros if low <= float(zero) <= last}
    return [found[time] for time in sorted(found)]


@lru_cache(maxsize=256)
def _solved_switches(held: sp.Basic) -> list[tuple[sp.Expr, list[sp.Expr] | None]]:
    return [(switch, exact_zeros(switch)) for switch in switches(held)]


def _sign_changes(switch: sp.Expr, low: float, high: float) -> list[float]:
    margin = (high - low) / SCAN + 4 * np.spacing(max(abs(low), abs(high)))
    grid = np.linspace(low - margin, high + margin, SCAN)
    positive = evaluate((t,), switch, grid) > 0
    (cells,) = np.nonzero(positive[1:] != positive[:-1])
    if len(cells) > MAX_BREAKS:
        raise InputError(f"The formula switches more than {MAX_BREAKS:,} times in the span; take a shorter span.")
    left, right = grid[cells], grid[cells + 1]
    for _ in range(80):
        middle = (left + right) / 2
        before = (evaluate((t,), switch, middle) > 0) == positive[cells]
        left, right = np.where(before, middle, left), np.where(before, right, middle)
    times = np.where(np.abs(right) < 1e-20 * margin, 0.0, right)
    return [float(time) for time in times if low <= time <= high]


@lru_cache(maxsize=256)
def derivative(held: sp.Expr, count: int) -> sp.Expr:
    return smooth_derivative(derivative(held, count - 1), t) if count else held


def nudge(time: Any) -> Any:
    """A distance that passes a break point at mpmath's precision, and no other."""
    return (
        (abs(time) + mpmath.ldexp(1, -300)) * mpmath.ldexp(1, -mpmath.mp.prec // 2) if time else mpmath.ldexp(1, -400)
    )


def jump_now(held: sp.Expr, point: Break) -> Any:
    """The value after the break minus the value before, at mpmath's precision."""
    time, function = point.precise(), to_mpmath((t, when), held)
    return function(time, time + nudge(time)) - function(time, time - nudge(time))


@lru_cache(maxsize=4096)
def jump(held: sp.Expr, point: Break) -> float:
    """Exactly zero where the formula is continuous: round-off here would swamp alpha at tiny eps."""
    try:
        return float(abs(value) if mpmath.im(value := to_digits(lambda: jump_now(held, point), 17, 15, 2)) else value)
    except (ZeroDivisionError, InputError, TypeError):
        return np.inf


def roughness(held: sp.Expr, point: Break, most: int) -> int | None:
    """The lowest derivative that jumps at the break, if it is no higher than `most`."""
    return next((count for count in range(most + 1) if jump(derivative(held, count), point)), None)
