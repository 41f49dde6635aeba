"""The compatibility of a field's initial data with its boundary conditions.

The solvers impose a condition on A alone. So it holds later only if it holds at the start, with those of its
derivatives in time that do not yet have an A in them.
"""

from itertools import pairwise

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array
from numeric.problem.ends import End
from numeric.problem.problem import Problem
from symbolic.equations.end_values import SIDES
from symbolic.errors import InputError
from symbolic.formulas.pieces import smooth_derivative, when
from symbolic.symbols import t

CONTRADICTED = 1e-3  # the miss of a condition, over the size of its terms, beyond which it is not the grid's fault
JUMP = 1e-9  # the same for a jump in it, which only round-off may cause
SAMPLE_TIMES = 1001  # at which the size of a condition's terms in t is looked for
MOST_NUMBERS = 10**7  # in the states for those times
DIFFERENCE_STEP = 1e-6  # of the largest quantity, for the Jacobian of the conditions by differences
PROJECTION_STEPS = 3  # of Gauss-Newton; the miss is small to begin with


def worst_miss(problem: Problem, state: Array, edges: Array) -> float:
    """Of the conditions at the start, over their terms. A large one is refused, and so is a jump at a break point."""
    worst = 0.0
    for end in problem.ends:
        for condition in end.all_conditions:
            for count, level in enumerate(condition.levels[:-1]):
                name = "the rate of change of " * count + f"the {SIDES[end.side]} condition, {condition.text}"
                worst = max(worst, _relative_miss(problem, end, level, name, state, edges))
    return worst


def _relative_miss(problem: Problem, end: End, level: sp.Expr, name: str, state: Array, edges: Array) -> float:
    def value(time: float, when: float) -> Array:
        return end.evaluate((level,), problem.layout.at_time(state, time, when))[0]

    size = _size_of_terms(problem, end, level, state, edges)
    middles = (edges[1:] + edges[:-1]) / 2
    miss = float(np.abs(value(edges[0], middles[0])).max())
    if not miss <= CONTRADICTED * size:
        raise InputError(f"The initial data contradict {name}, by {miss:.3g}. Or else the grid is too coarse.")
    for time, (before, after) in zip(edges[1:-1], pairwise(middles), strict=True):
        if np.abs(value(time, after) - value(time, before)).max() > JUMP * size:
            raise InputError(
                f"At {problem.variable} = {problem.direction * time:.9g} there is a jump in {name}. "
                "No grid resolves its wave; smooth it."
            )
    return miss / size if miss else 0.0


def _size_of_terms(problem: Problem, end: End, level: sp.Expr, state: Array, edges: Array) -> float:
    """Of those in the unknowns anywhere, and of the rest at any time."""
    layout = problem.layout
    at_start = layout.at_time(state, edges[0], (edges[0] + edges[1]) / 2)
    symbols = list(problem.system.derivatives_in(level))
    factors = end.evaluate(tuple(smooth_derivative(level, symbol) for symbol in symbols), at_start)
    in_unknowns = sum(
        np.abs(factor).max() * _peak(problem, symbol, at_start) for symbol, factor in zip(symbols, factors, strict=True)
    )

    lanes = min(SAMPLE_TIMES, MOST_NUMBERS // len(state)) if level.has(t, when) else 1
    over_time = layout.at_time(state, 0.0, lanes=lanes)
    over_time[layout.time] = over_time[layout.when] = np.linspace(edges[0], edges[-1], lanes)
    in_time = np.ptp(np.nan_to_num(end.evaluate((level,), over_time)[0]))
    return float(in_unknowns + in_time)


def _peak(problem: Problem, symbol: sp.Symbol, states: Array) -> float:
    """A derivative in space is taken to be no smaller than the longest wave would make it."""
    derivative = problem.system.locate(symbol)
    assert derivative is not None
    length = problem.grid.end - problem.grid.start
    least = np.abs(states[problem.layout.of_symbol(symbol)]).max() / length**derivative.in_space
    return float(max(np.abs(problem.value_of(symbol, states)).max(), least))


def project(problem: Problem, state: Array, time: float, when: float) -> None:
    """Move the state at the ends, so that the grid's own differences meet the conditions. A miss would never decay."""
    layout = problem.layout
    for end in problem.ends:
        levels = tuple(level for condition in end.all_conditions for level in condition.levels[:-1])
        if not levels:
            continue
        slots = [layout.indices(place)[-end.side] for place in layout.physical]
        lanes = len(slots) + 1  # one for each slot's difference, and the last for the state itself
        for _ in range(PROJECTION_STEPS):
            step = DIFFERENCE_STEP * (np.abs(state[layout.of_points]).max() or 1)
            states = layout.at_time(state, time, when, lanes)
            states[slots, range(len(slots))] += step
            misses = np.array([np.broadcast_to(miss, lanes) for miss in end.evaluate(levels, states)])
            jacobian = (misses[:, :-1] - misses[:, -1:]) / step
            state[slots] -= np.linalg.lstsq(jacobian, misses[:, -1])[0]
