"""The slopes of `linear.py` as generated code, for runs.

As formulas, the slopes of n equations are n times as long as those. The graph of the equations has each part once, and
differentiating it adds a few lines for each line and variable.
"""

from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from symbolic.equations.split import held
from symbolic.equations.system import System
from symbolic.formulas.differentiation import gradients
from symbolic.formulas.graph import INPUT, Graph, Line, reachable
from symbolic.formulas.instructions import Code, portable_code
from symbolic.formulas.pieces import when
from symbolic.formulas.safe import safe_to_differentiate
from symbolic.formulas.writer import Lowering
from symbolic.symbols import t


class Entry(NamedTuple):
    """The slope of one equation by a derivative of one unknown."""

    equation: int
    unknown: int
    in_time: int
    in_space: int
    is_leading: bool  # whether it is there at eps = 0
    is_steady: bool  # in a field, whether at eps = 0 it depends on neither t nor the unknowns


class Jacobian(NamedTuple):
    """The code reads the `inputs`. It gives the slope of each entry, and then each again at eps = 0."""

    entries: tuple[Entry, ...]
    inputs: tuple[sp.Symbol, ...]
    code: Code


@lru_cache(maxsize=256)
def jacobian(system: System, *, only_highest: bool = False) -> Jacobian:
    """The highest slopes are those by A and its derivatives, which give the extra modes."""
    derivatives = system.derivatives_in(*system.residuals)
    inputs = (t, when, *system.coordinates, *derivatives)
    graph = Graph()
    lowering = Lowering(graph, inputs, {})
    variables = {
        graph.input(symbol): derivative
        for symbol, derivative in derivatives.items()
        if derivative.excess >= 0 or not only_highest
    }
    formulas = (*system.residuals, *system.leading)
    lines = [lowering.value(safe_to_differentiate(held(system, formula))) for formula in formulas]
    by_formula = gradients(lines, variables)

    numbers = {unknown: number for number, unknown in enumerate(system.unknowns)}
    zero = graph.constant(sp.S.Zero)
    entries = []
    with_eps = []
    at_zero = []
    for equation, (whole, leading) in enumerate(zip(by_formula, by_formula[len(system.residuals) :], strict=False)):
        for variable in sorted({*whole, *leading}, key=lambda line: line.position):
            unknown, in_time, in_space = variables[variable]
            with_eps.append(whole.get(variable, zero))
            at_zero.append(leading.get(variable, zero))
            is_steady = system.is_field and _is_steady(at_zero[-1], system)
            entries.append(Entry(equation, numbers[unknown], in_time, in_space, variable in leading, is_steady))
    places = {symbol: row for row, symbol in enumerate(inputs)}
    return Jacobian(tuple(entries), inputs, portable_code(places, dict(enumerate([*with_eps, *at_zero]))))


def _is_steady(slope: Line, system: System) -> bool:
    return all(line.detail in system.coordinates for line in reachable([slope]) if line.operation == INPUT)
