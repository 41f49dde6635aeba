"""The boundary conditions of a problem at one end, on its states.

Each has been differentiated in time until it holds an A (`symbolic/equations/boundary_conditions.py`), and is then
linear in those. `closing.py` imposes them.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array, Indices
from numeric.backend.lambdify import of_own_symbols, real_part
from numeric.problem.layout import StateLayout
from numeric.space.boundary_conditions import Boundary
from numeric.space.grids import Interval
from symbolic.equations.boundary_conditions import Condition
from symbolic.equations.system import x
from symbolic.formulas.pieces import when
from symbolic.symbols import t


class End:
    """`side` is 0 for the left and 1 for the right. Its `conditions` are those of its waves."""

    def __init__(
        self,
        side: int,
        conditions: Sequence[Condition],
        layout: StateLayout,
        grid: Interval,
        constants: Mapping[sp.Symbol, float],
    ) -> None:
        self.side = side
        self.all_conditions = [condition for condition in conditions if condition.side == side]
        self.conditions = [condition for condition in self.all_conditions if not condition.is_for_constraint]
        self.boundary = Boundary(grid, side)
        self.layout = layout
        self.constants = {**constants, x: grid.x[-side]}
        self.coefficients = tuple(slope for condition in self.conditions for slope in condition.slopes.values())

    def _value_of(self, symbol: sp.Symbol, states: Array) -> Array | np.float64:
        if symbol in self.constants:
            return np.float64(self.constants[symbol])
        if symbol in (t, when):
            return np.asarray(states[self.layout.time if symbol == t else self.layout.when])
        derivative = self.layout.system.locate(symbol)
        assert derivative is not None
        return self.boundary.derivative(states[self.layout.of_symbol(symbol)], derivative.in_space)

    def evaluate(self, formulas: tuple[sp.Expr, ...], states: Array) -> list[Array]:
        """Their values at the end."""
        symbols, function = of_own_symbols(formulas)
        return list(map(real_part, function(*(self._value_of(symbol, states) for symbol in symbols))))

    def tabulate(self, formulas: tuple[sp.Expr, ...], states: Array) -> Array:
        """The same as one array, with the axes (formula, lane)."""
        table = np.zeros((len(formulas), states.shape[1]))
        for number, value in enumerate(self.evaluate(formulas, states) if formulas else ()):
            table[number] = value
        return table

    @cached_property
    def terms(self) -> list[tuple[int, int, int]]:
        """For each of the `coefficients`: its condition, its unknown and its order in space."""
        system = self.layout.system
        return [
            (number, system.unknowns.index(derivative.unknown), derivative.in_space)
            for number, condition in enumerate(self.conditions)
            for derivative in map(system.locate, condition.slopes)
            if derivative is not None
        ]

    @cached_property
    def with_zero_slope(self) -> list[int]:
        """The unknowns with the condition u_x = 0."""
        unknowns = []
        for number, unknown, in_space in self.terms:
            condition = self.conditions[number]
            if in_space == 1 and len(condition.slopes) == 1 and condition.rest == 0:
                unknowns.append(unknown)
        return unknowns

    def matrix(self, states: Array, points: Indices) -> Array:
        """Of the conditions, on A at these points. The axes are (lane, condition, unknown, point)."""
        matrix = np.zeros((states.shape[1], len(self.conditions), len(self.layout.unknowns), len(points)))
        coefficients = self.tabulate(self.coefficients, states)
        for (condition, unknown, in_space), coefficient in zip(self.terms, coefficients, strict=True):
            matrix[:, condition, unknown] += coefficient[:, None] * self.boundary.weights(in_space)[points]
        return matrix
