"""Formulas as source code, one operation to a line and each done once. The same text serves the compiler and NumPy.

The code reads its inputs from `rows` and writes its results there. Every constant is read from `constants`, so the code
holds no text of a user's, and is the same for any eps, parameter or number.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce

import sympy as sp
from sympy.logic.boolalg import BooleanFunction

from symbolic.formulas.data import MOST, Lookup
from symbolic.formulas.marks import Select, Whole
from symbolic.formulas.pieces import AS_PIECES
from symbolic.formulas.safe import safe

RECIPROCALS = {sp.sec: sp.cos, sp.csc: sp.sin, sp.cot: sp.tan, sp.sech: sp.cosh, sp.csch: sp.sinh, sp.coth: sp.tanh}
MEANS = 10  # steps of the arithmetic-geometric mean, which are enough for 1 − m from 1e-16 to 1e16


@dataclass(frozen=True)
class Line:
    """The value of one line. Arithmetic on it writes more lines. A comparison gives 1 or 0."""

    writer: "Writer" = field(repr=False)
    name: str

    def _with(self, pattern: str, other: "Line | float") -> "Line":
        return self.writer.line(pattern.format(self.name, self.writer.operand(other).name))

    def __add__(self, other: "Line | float") -> "Line":
        return self._with("{} + {}", other)

    def __sub__(self, other: "Line | float") -> "Line":
        return self._with("{} - {}", other)

    def __mul__(self, other: "Line | float") -> "Line":
        return self._with("{} * {}", other)

    def __truediv__(self, other: "Line | float") -> "Line":
        return self._with("{} / {}", other)

    def __lt__(self, other: "Line | float") -> "Line":
        return self.writer.call(sp.Lt, self, other)

    def __gt__(self, other: "Line | float") -> "Line":
        return self.writer.call(sp.Lt, other, self)

    def __le__(self, other: "Line | float") -> "Line":
        return self.writer.call(sp.Le, self, other)

    def __ge__(self, other: "Line | float") -> "Line":
        return self.writer.call(sp.Le, other, self)


@dataclass(frozen=True)
class Code:
    source: str  # of a function called `procedure`
    constants: sp.Tuple
    functions: tuple[tuple[type, int], ...]  # SymPy's that it calls by name, with the number of arguments of each

    @property
    def reads(self) -> list[int]:
        """The rows."""
        return sorted(set(map(int, re.findall(r"rows\[(\d+)\](?! =)", self.source))))

    @property
    def writes(self) -> list[int]:
        return list(map(int, re.findall(r"rows\[(\d+)\] =", self.source)))


class Writer:
    """`places` gives the row of each input."""

    def __init__(self, places: Mapping[sp.Symbol, int]) -> None:
        self.places = places
        self._constants: dict[sp.Expr, int] = {}
        self._names: dict[str, str] = {}
        self._done: dict[sp.Basic, Line] = {}
        self._varying = set(places)
        self._functions: dict[type, int] = {}

    def line(self, code: str) -> Line:
        return Line(self, self._names.setdefault(code, f"v{len(self._names)}"))

    def operand(self, value: Line | float) -> Line:
        return value if isinstance(value, Line) else self.value(sp.Float(float(value)))

    def primitive(self, name: str, *arguments: Line | float) -> Line:
        """A function that is not SymPy's, but one that both NumPy and compiled code are given."""
        return self.line(f"{name}({', '.join(self.operand(argument).name for argument in arguments)})")

    def call(self, function: type, *arguments: Line | float) -> Line:
        if function in RECIPROCALS:
            return self.operand(1) / self.call(RECIPROCALS[function], *arguments)
        if function in (sp.elliptic_k, sp.elliptic_e) and len(arguments) == 1:
            return self._elliptic(self.operand(arguments[0]))[function is sp.elliptic_e]
        self._functions[function] = len(arguments)
        return self.primitive(function.__name__, *arguments)

    def _elliptic(self, m: Line) -> tuple[Line, Line]:
        """K(m) and E(m)."""
        a, b, deficit = self.operand(1), self.primitive("sqrt", self.operand(1) - m), m * 0.5
        for n in range(MEANS):
            a, b, deficit = (a + b) * 0.5, self.primitive("sqrt", a * b), deficit + (a - b) * (a - b) * 2.0 ** (n - 2)
        whole = self.value(sp.pi / 2) / a
        return whole, whole - whole * deficit

    def look_up(self, node: Lookup, orders: float, arguments: list[Line], component: int = 0) -> Line:
        """One call gives all components. Compiled code takes as many arguments as there can be."""
        self._functions[node.func] = 0
        padding = arguments[:1] * (MOST - len(arguments)) * (node.func is Lookup)
        return self.line(
            f"{self.primitive('look_up', self.value(node.args[0]), orders, *arguments, *padding).name}[{component}]"
        )

    def select(self, condition: Line, if_true: Line | float, if_false: Line | float) -> Line:
        return self.primitive("select", condition, if_true, if_false)

    def power(self, base: Line, exponent: sp.Expr) -> Line:
        if not (exponent.is_Rational and exponent.q <= 2):
            return self.call(sp.Pow, base, self.value(exponent))
        if exponent < 0:
            return self.operand(1) / self.power(base, -exponent)
        if exponent.q == 2:
            root = self.primitive("sqrt", base)
            return root if exponent < 1 else self.power(base, exponent - sp.S.Half) * root
        return base if exponent == 1 else self.power(base, exponent // 2) * self.power(base, exponent - exponent // 2)

    def define(self, symbol: sp.Symbol, value: Line) -> None:
        self._done[symbol] = value
        self._varying.add(symbol)

    def formula(self, formula: sp.Expr) -> Line:
        return self.value(safe(formula))

    def value(self, node: sp.Basic) -> Line:
        """Of a formula just as it is written."""
        if node not in self._done:
            self._done[node] = self._value(node)
        return self._done[node]

    def _is_constant(self, node: sp.Basic) -> bool:
        return isinstance(node, sp.Expr) and node.free_symbols.isdisjoint(self._varying)

    def _value(self, node: sp.Basic) -> Line:
        if node in self.places:
            return self.line(f"rows[{self.places[node]}]")
        if node in (sp.true, sp.false):
            return self.operand(node is sp.true)
        if self._is_constant(node):
            return self.line(f"constants[{self._constants.setdefault(node, len(self._constants))}]")
        if node.is_Add or node.is_Mul:
            fixed = [part for part in node.args if self._is_constant(part)]
            parts = [part for part in node.args if part not in fixed] + [node.func(*fixed)] * bool(fixed)
            return reduce(Line.__add__ if node.is_Add else Line.__mul__, map(self.value, parts))
        if node.is_Pow:
            return self.power(self.value(node.base), node.exp)
        if isinstance(node, sp.Piecewise):
            result = self.value(sp.nan)
            for piece, condition in node.args[::-1]:
                own = self.value(piece)
                result = own if condition is sp.true else self.select(self.value(condition), own, result)
            return result
        if isinstance(node, BooleanFunction) and node.func not in (sp.And, sp.Or):
            return self.value(node.to_nnf())
        if isinstance(node, Lookup):
            return self.look_up(node, int(node.args[2]), list(map(self.value, node.arguments)), int(node.args[1]))
        if node.func in (sp.sign, sp.Heaviside):
            return self.value(AS_PIECES[node.func](*node.args))
        return self._applied(node.func, [self.value(argument) for argument in node.args])

    def _applied(self, function: type, arguments: list[Line]) -> Line:
        if function in (sp.And, sp.Or):
            return reduce(Line.__mul__ if function is sp.And else Line.__add__, arguments)
        if function in (sp.Min, sp.Max):
            return reduce(lambda a, b: self.primitive("smaller" if function is sp.Min else "larger", a, b), arguments)
        if function is Select:
            return self.select(*arguments)
        return arguments[0] if function is Whole else self.call(function, *arguments)

    def code(self, results: Mapping[int, Line]) -> Code:
        """That writes these rows. Lines on which they do not depend are left out."""
        lines, wanted = (
            [f"rows[{row}] = {value.name}" for row, value in results.items()],
            {x.name for x in results.values()},
        )
        for code, name in reversed(self._names.items()):
            if name in wanted:
                lines.insert(0, f"{name} = {code}")
                wanted.update(re.findall(r"\bv[0-9]+", code))
        source = "\n    ".join(["def procedure(rows, constants):", *lines]) + "\n"
        return Code(source, sp.Tuple(*self._constants), tuple(self._functions.items()))
