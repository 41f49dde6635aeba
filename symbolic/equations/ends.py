"""Conditions at the ends of a field's domain.

A condition is differentiated in time until it holds an A. That then takes the place of an equation at the end.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from symbolic.equations.split import held
from symbolic.equations.system import Parameters, System, read_formula, x
from symbolic.errors import InputError
from symbolic.formulas.data import Opaque
from symbolic.formulas.parser import parse_equation
from symbolic.formulas.pieces import smooth_derivative, when
from symbolic.symbols import t

SIDES = ("left", "right")


@dataclass(frozen=True)
class Condition:
    """`levels` vanish at the end: the condition, and its derivatives in time. Their switches are `held`."""

    system: System
    side: int  # 0 or 1
    text: str
    levels: tuple[sp.Expr, ...]

    @cached_property
    def slopes(self) -> dict[sp.Symbol, sp.Expr]:
        """Of the last level, by each A or space derivative of one."""
        return {
            symbol: smooth_derivative(self.levels[-1], symbol) for symbol in _highest_in(self.system, self.levels[-1])
        }

    @cached_property
    def rest(self) -> sp.Expr:
        return self.levels[-1].xreplace(dict.fromkeys(self.slopes, sp.S.Zero))

    @property
    def reversed(self) -> "Condition":
        levels = (self.system.backward(level.xreplace({when: t})) for level in self.levels)
        return replace(self, system=self.system.reversed, levels=tuple(held(self.system, own) for own in levels))


def _highest_in(system: System, formula: sp.Expr) -> list[sp.Symbol]:
    places = {symbol: system.locate(symbol) for symbol in sorted(formula.free_symbols, key=str)}
    return [symbol for symbol, place in places.items() if place and place[1] >= place[0].order]


def _in_time(system: System, formula: sp.Expr) -> sp.Expr:
    places = ((symbol, system.locate(symbol)) for symbol in formula.free_symbols)
    rates = (smooth_derivative(formula, s) * system.jet(own[0], own[1] + 1, own[2]) for s, own in places if own)
    return smooth_derivative(formula, t) + sum(rates)


def read_condition(system: System, given: Any, side: int, place: sp.Expr, parameters: Parameters) -> Condition:
    """`place` is the value of x there."""
    name = f"The {SIDES[side]} condition, {given},"
    if not isinstance(given, str | sp.Equality | sp.Expr):
        raise InputError(f'{name} must be text such as "u = 0", or a SymPy Eq.')
    written = given.lhs - given.rhs if isinstance(given, sp.Equality) else given
    levels = [held(system, read_formula(system, written, parameters, parse_equation).xreplace({x: place}))]
    if not any(map(system.locate, levels[0].free_symbols)) or levels[0].has(sp.zoo, sp.nan):
        raise InputError(f"{name} says nothing of the unknowns at x = {float(place):g}.")
    switched = sp.Tuple(*levels[0].atoms(sp.Rel, sp.floor)).free_symbols
    if any(map(system.locate, switched)) or levels[0].has(Opaque):
        raise InputError(f"{name} must be smooth in the unknowns, and cannot call a Python function.")
    while not _highest_in(system, levels[-1]):
        levels.append(_in_time(system, levels[-1]))
    found = Condition(system, side, str(given), tuple(levels))
    places = (system.locate(symbol) for symbol in found.slopes)
    if any(own and own[1] > own[0].order for own in places) or _highest_in(system, sp.Tuple(*found.slopes.values())):
        raise InputError(f"{name} may hold time derivatives up to the physical order, and that one only linearly.")
    return found


def require_second_order(system: System) -> None:
    places = (system.locate(symbol) for symbol in sp.Tuple(*system.leading).free_symbols)
    if any(place and place[2] > 2 for place in places):
        raise InputError("With ends, the equations at eps = 0 may have space derivatives up to the second.")
