"""Formulas as a list of assignments, one operation to a line.

Differentiating a formula again and again makes it swell exponentially. Differentiating its lines adds a few lines for
each, and reuses all that came before.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import reduce

import sympy as sp
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanFunction

from symbolic.formulas.marks import Select, Whole
from symbolic.formulas.overflow import grows
from symbolic.formulas.pieces import accurate_derivative

# Functions that are constant in float64 beyond this argument, on either side.
FAR = 750
FLAT = {
    sp.exp: {-1: 0},
    sp.tanh: {-1: -1, 1: 1},
    sp.erf: {-1: -1, 1: 1},
    sp.erfc: {-1: 2, 1: 0},
    sp.sech: {-1: 0, 1: 0},
}

Known = dict[sp.Symbol, sp.Expr]  # one quantity, such as the derivative, for each input and line that has it so far
Term = Callable[[sp.Expr, sp.Expr], sp.Expr]


class StraightLine:
    """A value is a number, an input or the symbol of a line. Each line uses only inputs and earlier lines."""

    def __init__(self, *, is_precise: bool = False) -> None:
        self._flat = {} if is_precise else FLAT
        self.lines: dict[sp.Symbol, sp.Expr] = {}
        self._symbols: dict[sp.Expr, sp.Symbol] = {}
        self._arguments: dict[sp.Symbol, list[sp.Symbol]] = {}
        self._partials: dict[tuple[sp.Symbol, sp.Symbol], sp.Expr] = {}

    def _line(self, operation: sp.Expr) -> sp.Expr:
        if operation.is_Symbol or operation.is_number:
            return operation
        if operation not in self._symbols:
            symbol = self._symbols[operation] = sp.Symbol(f"line{len(self.lines)}")
            self.lines[symbol], self._arguments[symbol] = operation, sorted(operation.free_symbols, key=str)
        return self._symbols[operation]

    def _select(self, condition: sp.Basic, if_true: sp.Expr, if_false: sp.Expr) -> sp.Expr:
        return self._line(Select(condition, if_true, if_false))

    def add(self, formulas: Iterable[sp.Expr], given: Mapping[sp.Basic, sp.Basic] | None = None) -> list[sp.Expr]:
        """The values of `formulas`, in which each key of `given` stands for its value."""
        done = dict(given or {})

        def value(node: sp.Basic) -> sp.Basic:
            if node not in done:
                done[node] = written_out(node)
            return done[node]

        def written_out(node: sp.Basic) -> sp.Basic:
            if not node.args or (isinstance(node, sp.Expr) and node.is_number):
                return node
            if isinstance(node, sp.Piecewise):
                result = sp.nan
                for piece, condition in node.args[::-1]:
                    result = self._select(value(condition), value(piece), result)
                return result
            if node.func is Whole:
                return value(node.args[0])
            if node.is_Add:  # numerical factors stay in the sum, which spares a line each
                return self._line(
                    sp.Add(*(factor * value(rest) for factor, rest in (x.as_coeff_Mul() for x in node.args)))
                )
            if node.is_Pow and node.exp.is_Integer and node.exp > 2:  # NumPy's general power is slow
                half = node.exp // 2
                return self._line(value(node.base**half) * value(node.base ** (node.exp - half)))
            parts = [value(part) for part in node.args]
            if isinstance(node, Relational | BooleanFunction):
                return node.func(*parts)
            if node.is_Mul:  # two factors at a time, so that the derivatives of a product follow Leibniz's rule
                return reduce(lambda a, b: self._line(a * b), parts)
            line = self._line(node.func(*parts))
            if node.func in self._flat and grows(node.args[0]):  # or its slope would be zero times infinity
                for side, limit in FLAT[node.func].items():
                    line = self._select(side * parts[0] > FAR, sp.S(limit), line)
            return line

        return [value(sp.S(formula)) for formula in formulas]

    def needed(self, values: Iterable[sp.Expr]) -> list[sp.Symbol]:
        """The lines on which these values depend, in order."""
        wanted = set(values)
        for symbol in reversed(self.lines):
            if symbol in wanted:
                wanted.update(self._arguments[symbol])
        return [symbol for symbol in self.lines if symbol in wanted]

    def inputs(self, values: Iterable[sp.Expr]) -> set[sp.Symbol]:
        values = list(values)
        used = {argument for symbol in self.needed(values) for argument in self._arguments[symbol]}
        return (used | {value for value in values if value.is_Symbol}) - self.lines.keys()

    def derivatives(self, values: Iterable[sp.Expr], known: Known) -> list[sp.Expr]:
        """By the chain rule, from the derivatives of the inputs in `known`; other inputs are constant."""
        return self._propagate(values, known, _expanded_product, lambda symbol: sp.S.Zero)

    def round_off(self, values: Iterable[sp.Expr], known: Known) -> list[sp.Expr]:
        """Bounds on the errors, in units of the rounding error, from those of the inputs in `known`."""
        return self._propagate(values, known, lambda partial, error: _absolute(partial) * error, _absolute)

    def _propagate(
        self, values: Iterable[sp.Expr], known: Known, term: Term, own: Callable[[sp.Symbol], sp.Expr]
    ) -> list[sp.Expr]:
        """For each line, the sum of `term` over its arguments, and what it adds of its `own`. Extends `known`."""
        values, zero = list(values), sp.S.Zero
        for symbol in self.needed(values):
            if symbol in known:
                continue
            if isinstance(line := self.lines[symbol], Select):
                known[symbol] = self._select(line.args[0], *(known.get(part, zero) for part in line.args[1:]))
                continue
            moving = [argument for argument in self._arguments[symbol] if known.get(argument, zero) != 0]
            terms = [term(self._partial(symbol, argument), known[argument]) for argument in moving]
            known[symbol] = self._line(sp.Add(*terms, own(symbol)))
        return [known.get(value, zero) for value in values]

    def _partial(self, symbol: sp.Symbol, argument: sp.Symbol) -> sp.Expr:
        """Of a line. A sum of products of two values has a sum of values, and anything else has one value."""
        if (symbol, argument) not in self._partials:
            line = self.lines[symbol]
            if line.is_Add or line.is_Mul:
                partial = sp.Add(*(_power_rule(term, argument) for term in sp.Add.make_args(line)))
            else:
                (partial,) = self.add([accurate_derivative(line, argument)])
            self._partials[symbol, argument] = partial
        return self._partials[symbol, argument]


def _power_rule(product: sp.Expr, argument: sp.Symbol) -> sp.Expr:
    return product.as_powers_dict()[argument] * product / argument if product.has(argument) else sp.S.Zero


def _expanded_product(partial: sp.Expr, slope: sp.Expr) -> sp.Expr:
    return sp.Add(*(term * slope for term in sp.Add.make_args(partial)))


def _absolute(value: sp.Expr) -> sp.Expr:
    return abs(value) if value.is_number else sp.Abs(value, evaluate=False)
