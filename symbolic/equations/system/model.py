"""Equations as residuals in which every derivative of an unknown is a symbol of its own."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from symbolic.formulas.composites import Composite
from symbolic.formulas.symbols_in import symbols_in
from symbolic.symbols import t

MAX_DERIVATIVE = 12

eps = sp.Symbol("eps", real=True)  # unlike the paper's eps in `symbols`, it may have either sign
x = sp.Symbol("x", real=True)  # the coordinate of a field

SUBSCRIPTED = re.compile(r"(?P<name>[A-Za-z][A-Za-z0-9]*(?:_re|_im)?)_(?P<variables>[tx]+)")  # such as u_ttx


@dataclass(frozen=True)
class Unknown:
    """An unknown function. Its highest time derivative at eps = 0 is called A."""

    name: str
    order: int  # of A: the physical order
    top: int  # the highest order in time, with the terms in eps
    in_space: int = 0  # the order in x of the constraint that gives A; 0 where the equations give it point by point
    parity: int = 0  # about the centre of a field that has one: 1 for even, and −1 for odd


class Derivative(NamedTuple):
    """A derivative of an unknown, with the number of times that it is taken in t and in x."""

    unknown: Unknown
    in_time: int
    in_space: int

    @property
    def excess(self) -> int:
        """The order in time beyond A. It is negative for the state, and positive for an extra derivative."""
        return self.in_time - self.unknown.order


class EndValue(NamedTuple):
    """An unknown that stands for another's value at one end: see `end_values.py`."""

    name: str
    owner: str
    side: int
    shape: sp.Expr  # in x: the owner is its own remainder, plus this times the value


@dataclass(frozen=True)
class System:
    """Residuals that vanish on a solution. A derivative is a symbol: x'' for a particle, u_ttx for a field."""

    residuals: tuple[sp.Expr, ...]
    unknowns: tuple[Unknown, ...]
    is_field: bool
    composites: tuple[Composite, ...] = ()  # the user's vectors and complex unknowns, of which these are parts
    end_values: tuple[EndValue, ...] = ()
    given: "System | None" = field(default=None, compare=False)  # as it was before those were split off

    def jet(self, unknown: Unknown, count: int, spatial: int = 0) -> sp.Symbol:
        """The symbol for `unknown`, differentiated `count` times in t and `spatial` times in x."""
        return jet(unknown.name, count, spatial, self.is_field)

    def locate(self, symbol: sp.Symbol) -> Derivative | None:
        """The derivative that `symbol` stands for, or None if it is no unknown's."""
        name, in_time, in_space = split_name(symbol.name, self.is_field)
        unknown = self._by_name.get(name)
        return None if unknown is None else Derivative(unknown, in_time, in_space)

    @cached_property
    def _by_name(self) -> dict[str, Unknown]:
        return {unknown.name: unknown for unknown in self.unknowns}

    def derivatives_in(self, *expressions: sp.Basic) -> dict[sp.Symbol, Derivative]:
        """The unknowns and their derivatives that occur in `expressions`, in the order of their names."""
        symbols = sorted(symbols_in(sp.Tuple(*expressions)), key=lambda symbol: symbol.name)
        located = {symbol: self.locate(symbol) for symbol in symbols}
        return {symbol: derivative for symbol, derivative in located.items() if derivative is not None}

    @property
    def coordinates(self) -> tuple[sp.Symbol, ...]:
        """Those of space. Ordinary equations have none, and may use x for something else."""
        return (x,) if self.is_field else ()

    @property
    def highest(self) -> list[sp.Symbol]:
        """The symbol for A, for each unknown."""
        return [self.jet(unknown, unknown.order) for unknown in self.unknowns]

    @property
    def solved_for(self) -> list[sp.Symbol]:
        """What the equations give at one point, for each unknown: A, or in a constraint its highest derivative in x."""
        return [self.jet(unknown, unknown.order, unknown.in_space) for unknown in self.unknowns]

    @cached_property
    def is_constrained(self) -> bool:
        """Whether at eps = 0 an A is differentiated in x, so that the A's at all points must be found together."""
        derivatives = self.derivatives_in(*self.leading).values() if self.is_field else ()
        return any(derivative.in_space for derivative in derivatives if derivative.excess == 0)

    @property
    def state(self) -> list[sp.Symbol]:
        """The derivatives below A, each of which needs an initial value."""
        return [self.jet(unknown, count) for unknown in self.unknowns for count in range(unknown.order)]

    @property
    def excess(self) -> int:
        """How far the order of the equations drops at eps = 0."""
        return max(unknown.top - unknown.order for unknown in self.unknowns)

    @cached_property
    def leading(self) -> list[sp.Expr]:
        """The residuals at eps = 0."""
        return [residual.xreplace({eps: sp.S.Zero}) for residual in self.residuals]

    @cached_property
    def at_zero(self) -> "System":
        """Those as a system, with the same unknowns."""
        return replace(self, residuals=tuple(self.leading))

    def backward(self, expression: sp.Basic) -> sp.Basic:
        """`expression` with time running the other way, so that t and the odd derivatives change their sign."""
        odd = [symbol for symbol, derivative in self.derivatives_in(expression).items() if derivative.in_time % 2]
        return expression.xreplace({symbol: -symbol for symbol in (t, *odd)})

    @property
    def reversed(self) -> "System":
        return replace(self, residuals=tuple(map(self.backward, self.residuals)))

    def with_room_for(self, *formulas: sp.Expr) -> "System":
        """With `top` raised, where these formulas have higher derivatives in time."""
        tops = {unknown: unknown.top for unknown in self.unknowns}
        for unknown, in_time, _ in self.derivatives_in(*formulas).values():
            tops[unknown] = max(tops[unknown], in_time)
        return replace(self, unknowns=tuple(replace(unknown, top=top) for unknown, top in tops.items()))

    def end_value_of(self, unknown: Unknown) -> EndValue | None:
        """The one that this unknown stands for, if any."""
        return next((value for value in self.end_values if value.name == unknown.name), None)

    def with_end_values(self, formula: sp.Basic) -> sp.Basic:
        """A formula in the unknowns as they were given, in terms of the end values and the remainders."""
        whole = {}
        for symbol, (unknown, in_time, in_space) in self.derivatives_in(formula).items():
            whole[symbol] = symbol + sum(
                jet(value.name, in_time, 0, True) * value.shape.diff(x, in_space)
                for value in self.end_values
                if value.owner == unknown.name
            )
        return formula.xreplace(whole)

    def constants(self, expression: sp.Basic) -> set[sp.Symbol]:
        """The symbols in `expression` that are neither a variable nor an unknown: eps and the parameters."""
        others = symbols_in(expression) - {t, *self.coordinates}
        return {symbol for symbol in others if not symbol.is_Dummy and self.locate(symbol) is None}


def jet(name: str, count: int, spatial: int = 0, is_field: bool = False) -> sp.Symbol:
    """The symbol for the unknown `name`, differentiated `count` times in t and `spatial` times in x."""
    if not is_field:
        name += "'" * count
    elif count or spatial:
        name += "_" + "t" * count + "x" * spatial
    return sp.Symbol(name, real=True)


def split_name(text: str, is_field: bool) -> tuple[str, int, int]:
    """The inverse of `jet`: the name, and the orders in t and in x. A field may have primes as well as subscripts."""
    name = text.rstrip("'")
    primes = len(text) - len(name)
    if is_field and (match := SUBSCRIPTED.fullmatch(name)):
        variables = match["variables"]
        return match["name"], variables.count("t") + primes, variables.count("x")
    return name, primes, 0
