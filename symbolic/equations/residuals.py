"""Residuals at one point, as code for their values, their slopes and their round-off. Newton's method needs no more."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import sympy as sp

from symbolic.equations.differences import change
from symbolic.equations.system import Derivative, System, eps
from symbolic.formulas.differentiation import gradients, round_off
from symbolic.formulas.graph import Graph, Line
from symbolic.formulas.instructions import Code, portable_code
from symbolic.formulas.pieces import when
from symbolic.formulas.safe import safe_to_differentiate
from symbolic.formulas.writer import Lowering
from symbolic.symbols import t


class Residuals:
    """Each code reads the `inputs`, in their order. The `variables` are those that slopes are taken by."""

    def __init__(self, system: System, formulas: Sequence[sp.Expr], variables: Mapping[sp.Symbol, Derivative]) -> None:
        self.count = len(formulas)
        self.variables = variables
        others = [symbol for symbol in system.derivatives_in(*formulas) if symbol not in variables]
        self.inputs = (t, when, *system.coordinates, *variables, *others)
        self._graph = Graph()
        lowering = Lowering(self._graph, self.inputs, {})
        self._lines = [lowering.value(safe_to_differentiate(formula)) for formula in formulas]

    def _code(self, results: Sequence[Line]) -> Code:
        return portable_code({symbol: row for row, symbol in enumerate(self.inputs)}, dict(enumerate(results)))

    @cached_property
    def values_code(self) -> Code:
        return self._code(self._lines)

    @cached_property
    def slopes(self) -> dict[tuple[int, Derivative], Line]:
        """Those that are not always zero, by the number of their formula and by their variable."""
        variables = {self._graph.input(symbol): variable for symbol, variable in self.variables.items()}
        by_formula = gradients(self._lines, variables)
        return {
            (number, variable): slopes[line]
            for line, variable in variables.items()
            for number, slopes in enumerate(by_formula)
            if line in slopes
        }

    @cached_property
    def slopes_code(self) -> Code:
        """It gives the slopes, and then bounds on the round-off of the values if t alone is inexact."""
        time = self._graph.input(t)
        return self._code([*self.slopes.values(), *round_off(self._lines, {time: abs(time)})])


def for_alpha(system: System, formulas: Sequence[sp.Expr]) -> tuple[list[sp.Expr], dict[sp.Symbol, Derivative]]:
    """Each residual less its value at eps = 0 and A − alpha, written so that nothing cancels; and alpha's symbols.

    On a solution, these vanish for the alpha that takes A to where it would be at eps = 0.
    """
    leading = [formula.xreplace({eps: sp.S.Zero}) for formula in formulas]
    highest = {symbol: found for symbol, found in system.derivatives_in(*leading).items() if found.excess == 0}
    alphas = {symbol: sp.Dummy(f"alpha {symbol}", real=True) for symbol in highest}
    shifts = {symbol: (symbol, -alpha) for symbol, alpha in alphas.items()}
    changes = [
        change(formula, {eps: (sp.S.Zero, eps)}) - change(at_zero, shifts)
        for formula, at_zero in zip(formulas, leading, strict=True)
    ]
    return changes, {alphas[symbol]: derivative for symbol, derivative in highest.items()}
