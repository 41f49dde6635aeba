"""Data as functions in formulas: a table, a map or a Python function, under a name."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from symbolic.errors import InputError
from symbolic.formulas.tokens import plain_name

MOST = 4  # arguments, and components
EDGE = 1e-12  # of their range, by which data may be left, since its ends are rounded
SHARP = 16  # the order of the differences that pick out waves too short for some samples, and hardly any others
ORDERS = 16  # the base in which one number holds the order of derivative for each argument


class Lookup(sp.Function):  # type: ignore[misc]
    """Lookup(source, component, orders, *arguments) is a derivative of one component of some data.

    `source` is a constant like any other, whose value says where the data are. So formulas, and the code made of
    them, are the same for any data.
    """

    is_real = True

    @property
    def arguments(self) -> tuple[sp.Expr, ...]:
        return tuple(self.args[3:])

    def fdiff(self, argindex: int = 4) -> sp.Expr:
        return self.func(*self.args[:2], self.args[2] + ORDERS ** (argindex - 4), *self.arguments)

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        component = f"[{self.args[1]}]" * bool(self.args[1])
        return f"{self.args[0].name.split()[-1]}{component}({printer.stringify(self.arguments, ', ')})"


class Opaque(Lookup):
    """That of a Python function, which has neither derivatives nor bounds."""


class DataFunction(NamedTuple):
    name: str
    source: str  # the name of the data, of which this is one component
    component: int
    arity: int | None  # None for a Python function

    def __call__(self, arguments: Sequence[sp.Expr]) -> sp.Expr:
        if len(arguments) != (self.arity or min(len(arguments), MOST)):
            count = self.arity or f"at most {MOST}"
            raise InputError(f"{self.name} takes {count} argument{'s' * (count != 1)}, not {len(arguments)}.")
        return (Lookup if self.arity else Opaque)(source_symbol(self.source), self.component, 0, *arguments)


def source_symbol(name: str) -> sp.Symbol:
    return sp.Symbol(f"data {name}", real=True)


def limit_symbol(source: sp.Symbol, axis: int, side: int) -> sp.Symbol:
    """The least (0) or the largest (1) value that the data have for an argument."""
    return sp.Symbol(f"{source.name} {axis} {side}", real=True)


def with_data(expression: sp.Basic, names: Mapping[str, object]) -> sp.Basic:
    """A user's SymPy expression, with data for those of its undefined functions that are named."""

    def named(call: sp.Basic) -> object:
        return names.get(plain_name(call.func.__name__)) if isinstance(call, AppliedUndef) else None

    return expression.replace(
        lambda node: isinstance(named(node), DataFunction),
        lambda call: named(call)(call.args),  # type: ignore[operator]
    )


def outside(node: sp.Basic, where: sp.Basic = sp.true) -> Iterator[tuple[str, sp.Basic]]:
    """The names of the data in a formula, each with a condition under which it is used beyond its range."""
    if isinstance(node, sp.Piecewise):
        for piece, condition in node.args:
            yield from (*outside(condition, where), *outside(piece, where & condition))
            where &= ~condition
        return
    for part in node.args if node.has(Lookup) else ():
        yield from outside(part, where)
    for axis, argument in enumerate(node.arguments if node.func is Lookup else ()):
        low, high = (limit_symbol(node.args[0], axis, side) for side in (0, 1))
        yield node.args[0].name.split()[-1], (where & ((argument < low) | (argument > high))).to_nnf(False)
