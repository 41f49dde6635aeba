"""Source code for the equations of an ordinary system, which Numba compiles into three C functions.

Every constant is read from a row that Python fills, so the code is the same for any eps, parameter or number.
"""

from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from typing import Any

import numba
import sympy as sp

from numeric import compiling
from numeric.evolve.compiled import rows as r
from numeric.evolve.compiled.elementary import FUNCTIONS
from numeric.evolve.compiled.linking import TYPES
from numeric.evolve.compiled.records import Rows
from numeric.evolve.program import Program, layout_of
from symbolic.formulas.pieces import when
from symbolic.symbols import t

_RECIPROCALS = {sp.sec: "cos", sp.csc: "sin", sp.cot: "tan", sp.sech: "cosh", sp.csch: "sinh", sp.coth: "tanh"}
_HEADER = """from numeric.evolve.compiled.elementary import FUNCTIONS
from numeric.evolve.compiled.lanes import select
globals().update(FUNCTIONS)
"""


class Unsupported(Exception):
    """The C library has no such function."""


@dataclass(frozen=True)
class Compiled:
    functions: tuple[Any, ...]  # leading, correction and monitors
    constants: sp.Tuple  # their values go in the rows after the layout's own


class _Writer:
    """Straight-line code, one operation to a line, each done once."""

    def __init__(self, places: dict[sp.Symbol, int], constants: dict[sp.Expr, int], first_free: int) -> None:
        self.places, self.constants, self.first_free = places, constants, first_free
        self.names: dict[str, str] = {}
        self.done: dict[sp.Basic, str] = {}

    def line(self, code: str) -> str:
        return self.names.setdefault(code, f"v{len(self.names)}")

    def fold(self, pattern: str, names: list[str]) -> str:
        return reduce(lambda a, b: self.line(pattern.format(a, b)), names)

    def is_constant(self, node: sp.Basic) -> bool:
        return isinstance(node, sp.Expr) and node.free_symbols.isdisjoint(self.places)

    def value(self, node: sp.Basic) -> str:
        if node not in self.done:
            self.done[node] = self._value(node)
        return self.done[node]

    def _value(self, node: sp.Basic) -> str:
        if node in self.places:
            return self.line(f"rows[{self.places[node]}]")
        if node in (sp.true, sp.false):
            return self.value(sp.Integer(node is sp.true))
        if self.is_constant(node):
            return self.line(f"rows[{self.first_free + self.constants.setdefault(node, len(self.constants))}]")
        if node.is_Add or node.is_Mul:
            fixed = [part for part in node.args if self.is_constant(part)]
            parts = [part for part in node.args if part not in fixed] + [node.func(*fixed)] * bool(fixed)
            return self.fold("{} + {}" if node.is_Add else "{} * {}", [self.value(part) for part in parts])
        if node.is_Pow and node.exp.is_Rational and node.exp.q <= 2:
            return self.power(node.base, node.exp)
        if isinstance(node, sp.Piecewise):
            result = self.value(sp.nan if node.args[-1].cond is not sp.true else node.args[-1].expr)
            for piece, condition in node.args[::-1]:
                if condition is not sp.true:
                    result = self.line(f"select({self.value(condition)}, {self.value(piece)}, {result})")
            return result
        arguments = [self.value(argument) for argument in node.args]
        if node.func in (sp.And, sp.Or):
            return self.fold("{} * {}" if node.func is sp.And else "{} + {}", arguments)
        if node.func is sp.Max:
            return self.fold("select(GreaterThan({0}, {1}), {0}, {1})", arguments)
        if node.func in _RECIPROCALS:
            return self.line(f"{self.value(sp.S.One)} / {self.line(f'{_RECIPROCALS[node.func]}({arguments[0]})')}")
        if node.func.__name__ not in FUNCTIONS:
            raise Unsupported
        return self.line(f"{node.func.__name__}({', '.join(arguments)})")

    def power(self, base: sp.Expr, exponent: sp.Rational) -> str:
        if exponent < 0:
            return self.line(f"{self.value(sp.S.One)} / {self.power(base, -exponent)}")
        if exponent.q == 2:
            root = self.line(f"sqrt({self.value(base)})")
            return root if exponent < 1 else self.line(f"{self.power(base, exponent - sp.S.Half)} * {root}")
        if exponent == 1:
            return self.value(base)
        return self.line(f"{self.power(base, exponent // 2)} * {self.power(base, exponent - exponent // 2)}")

    def function(self, name: str, results: dict[int, str]) -> str:
        lines = [f"{variable} = {code}" for code, variable in self.names.items()]
        lines += [f"rows[{row}] = {variable}" for row, variable in results.items()]
        return "\n    ".join([f"def {name}(rows):", *lines]) + "\n"


def _source(program: Program) -> tuple[str, sp.Tuple]:
    layout = layout_of(program, 1)
    places = {t: r.TIME, when: r.WHEN} | {symbol: rows.start for symbol, (rows, _) in layout.inputs.items()}
    constants: dict[sp.Expr, int] = {}
    leading, correction, monitors = (_Writer(places, constants, layout.size) for _ in range(3))

    def assigned(writer: _Writer, which: int, formulas: tuple[sp.Expr, ...]) -> dict[int, str]:
        return {rows.start: writer.value(formula) for rows, formula in zip(layout.spare(which), formulas, strict=True)}

    watched = dict(enumerate(map(monitors.value, program.monitors), r.STOP))
    watched |= assigned(monitors, r.MAGNITUDE, program.magnitudes)
    functions = [
        leading.function("leading", assigned(leading, r.BASE, program.parts.leading)),
        correction.function("correction", assigned(correction, r.UPDATE, program.parts.update)),
        monitors.function("monitors", watched),
    ]
    return "\n".join([_HEADER, *functions]), sp.Tuple(*constants)


@lru_cache(maxsize=128)
def compile_program(program: Program) -> Compiled | None:
    """None where the equations use a function that only SciPy has."""
    try:
        source, constants = _source(program)
    except Unsupported:
        return None
    module = compiling.load(source)
    decorator = partial(numba.cfunc, numba.void(TYPES[Rows]), error_model="numpy", _nrt=False)
    names = ("leading", "correction", "monitors")
    return Compiled(tuple(compiling.compile_cached(decorator, getattr(module, n), source) for n in names), constants)
