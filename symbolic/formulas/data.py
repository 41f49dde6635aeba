"""Data as functions in formulas: a table, a map or a Python function, under a name."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from symbolic.errors import InputError
from symbolic.formulas.tokens import plain_name

MOST_ARGUMENTS = 4  # arguments, and components: enough for t, x, y and z
EDGE = 1e-12  # of their range, by which data may be left, since its ends are rounded
SHARP = 16  # the order of the differences that pick out waves too short for some samples, and hardly any others
ORDER_BASE = 16  # the base in which one number holds the order of derivative for each argument

_R, _X, _Y = sp.symbols("r x y", cls=sp.Dummy)
Terms = tuple[tuple[sp.Expr, int], ...]  # a sum of components of the data, each with a factor in r, x and y


class Lookup(sp.Function):  # type: ignore[misc]
    """Lookup(source, component, orders, *arguments) is a derivative of one component of some data.

    `source` is a constant like any other, whose value says where the data are. So formulas, and the code made of
    them, are the same for any data.
    """

    is_real = True

    @property
    def data_name(self) -> str:
        """The name that was given to `source_symbol`."""
        return str(self.args[0].name.split()[-1])

    @property
    def component(self) -> int:
        return int(self.args[1])

    @property
    def orders(self) -> tuple[int, ...]:
        """The order of the derivative by each argument."""
        code = int(self.args[2])
        return tuple(code // ORDER_BASE**axis % ORDER_BASE for axis in range(len(self.arguments)))

    @property
    def arguments(self) -> tuple[sp.Expr, ...]:
        return tuple(self.args[3:])

    def fdiff(self, argindex: int = 4) -> sp.Expr:
        source, component, orders = self.args[:3]
        axis = argindex - 4  # SymPy counts all that is in the brackets, from 1
        return self.func(source, component, orders + ORDER_BASE**axis, *self.arguments)

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        index = f"[{self.component}]" if self.component else ""
        marks = "'" * self.orders[0] if len(self.orders) == 1 else ""
        if len(self.orders) > 1 and any(self.orders):
            marks = f"^({','.join(map(str, self.orders))})"
        return f"{self.data_name}{index}{marks}({printer.stringify(self.arguments, ', ')})"


class Opaque(Lookup):
    """A lookup in a Python function, which has neither derivatives nor bounds."""


def terms_of(component: int, is_odd: bool = False) -> Terms:
    """One component. In a map in r, the spline of one that is odd is that of the component over r."""
    return ((_R if is_odd else sp.S.One, component),)


def cartesian_terms(directions: Mapping[str, int], is_radial: bool) -> dict[str, Terms]:
    """The x, y and z components that these make. With unit vectors, r e_r = (x, y) and r e_phi = (−y, x)."""
    if not is_radial:
        return {axis: terms_of(component) for axis, component in directions.items()}
    factors = {"x": {"r": _X, "phi": -_Y}, "y": {"r": _Y, "phi": _X}, "z": {"z": sp.S.One}}
    terms = {
        axis: tuple((factor, directions[direction]) for direction, factor in parts.items() if direction in directions)
        for axis, parts in factors.items()
    }
    return {axis: parts for axis, parts in terms.items() if parts}


class DataFunction(NamedTuple):
    """A function that some data define, under the name by which formulas call it.

    A map in r may be called with r, or with x and y in its place. Its spline is a function of r².
    """

    name: str
    source: str  # the name of the data as a whole
    terms: Terms
    arity: int | None = None  # None for a Python function
    radius: int | None = None  # the place of r among the axes
    is_zero_outside: bool = False

    def __call__(self, arguments: Sequence[sp.Expr]) -> sp.Expr:
        self._require_count(len(arguments))
        places = list(arguments)
        coordinates = {}
        if self.radius is not None:
            across = slice(self.radius, self.radius + 1 + len(arguments) - (self.arity or 0))
            squared = sp.Add(*(coordinate**2 for coordinate in places[across]))
            if len(arguments) == self.arity:
                coordinates = {_R: places[self.radius]}
            else:
                coordinates = dict(zip((_X, _Y, _R), (*places[across], sp.sqrt(squared)), strict=True))
            places[across] = [squared]
        return sp.Add(*(factor.xreplace(coordinates) * self._lookup(part, places) for factor, part in self.terms))

    def _require_count(self, count: int) -> None:
        if self.arity is None:
            if count > MOST_ARGUMENTS:
                raise InputError(f"{self.name} takes at most {MOST_ARGUMENTS} arguments, not {count}.")
            return
        allowed = [self.arity] if self.radius is None else [self.arity, self.arity + 1]
        if any(factor.has(_X, _Y) for factor, _ in self.terms):
            allowed = [self.arity + 1]
        if count not in allowed:
            noun = "argument" if allowed == [1] else "arguments"
            for_radius = "" if self.radius is None else f" With {self.arity + 1}, x and y stand in place of r."
            raise InputError(f"{self.name} takes {' or '.join(map(str, allowed))} {noun}, not {count}.{for_radius}")

    def _lookup(self, component: int, places: Sequence[sp.Expr]) -> sp.Expr:
        kind = Opaque if self.arity is None else Lookup
        lookup = kind(source_symbol(self.source), component, 0, *places)
        if not self.is_zero_outside:
            return lookup
        is_inside = sp.And(*(~condition for condition in _beyond_range(lookup)))
        return sp.Piecewise((lookup, is_inside), (0, True))


def _beyond_range(lookup: Lookup) -> Iterator[sp.Basic]:
    """The condition for being beyond each end of each axis."""
    for axis, argument in enumerate(lookup.arguments):
        yield argument < limit_symbol(lookup.args[0], axis, 0)
        yield argument > limit_symbol(lookup.args[0], axis, 1)


def source_symbol(name: str) -> sp.Symbol:
    """The constant that says where the data of this name are. No name of a user's has a space in it."""
    return sp.Symbol(f"data {name}", real=True)


def limit_symbol(source: sp.Symbol, axis: int, side: int) -> sp.Symbol:
    """The least (0) or the largest (1) value that the data have for an argument."""
    return sp.Symbol(f"{source.name} {axis} {side}", real=True)


def with_data(expression: sp.Basic, names: Mapping[str, object]) -> sp.Basic:
    """A user's SymPy expression, with data for those of its undefined functions that are named."""

    def with_lookup(call: AppliedUndef) -> sp.Expr:
        function = names.get(plain_name(call.func.__name__))
        return function(call.args) if isinstance(function, DataFunction) else call

    def is_derivative_of_data(node: sp.Basic) -> bool:
        return isinstance(node, sp.Derivative | sp.Subs) and node.has(Lookup)  # the chain rule leaves a Subs

    called = expression.replace(lambda node: isinstance(node, AppliedUndef), with_lookup)
    return called.replace(is_derivative_of_data, lambda node: node.doit())


def outside(node: sp.Basic, where: sp.Basic = sp.true) -> Iterator[tuple[str, sp.Basic]]:
    """The names of the data in a formula, each with a condition under which it is used beyond its range.

    `where` is the condition under which the formula itself is used.
    """
    if not node.has(Lookup):
        return
    if isinstance(node, sp.Piecewise):
        for piece, condition in node.args:
            yield from outside(condition, where)
            yield from outside(piece, where & condition)
            where &= ~condition
        return
    for part in node.args:
        yield from outside(part, where)
    if node.func is Lookup:  # and not Opaque, which has no range
        known = {condition.canonical for condition in sp.And.make_args(where) if condition.is_Relational}
        possible = [condition for condition in _beyond_range(node) if (~condition).canonical not in known]
        if possible:
            yield node.data_name, (where & sp.Or(*possible)).to_nnf(False)
