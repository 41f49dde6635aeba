"""The change of an expression when some of its symbols shift a little, written so that nothing cancels."""

from collections.abc import Mapping

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from symbolic.formulas.marks import Select

SMALL = sp.Rational(1, 1000)  # below this, two-point Gauss quadrature of a derivative is exact to round-off


def change(expression: sp.Expr, shifts: Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]], small: sp.Expr = SMALL) -> sp.Expr:
    """f(old + shift) − f(old), where `shifts` gives (old, shift) for each symbol.

    The change of a function whose argument moves by less than `small` is the integral of its derivative.
    """
    olds = {symbol: old for symbol, (old, _) in shifts.items()}
    news = {symbol: old + shift for symbol, (old, shift) in shifts.items()}

    def delta(node: sp.Expr) -> sp.Expr:
        if node in shifts:
            return shifts[node][1]
        if not node.has(*shifts):
            return sp.S.Zero
        old, new = node.xreplace(olds), node.xreplace(news)
        if node.is_Add:
            return sp.Add(*map(delta, node.args))
        if node.is_Mul:
            a, b = node.as_two_terms()
            return delta(a) * (delta(b) if b.xreplace(olds) == 0 else b.xreplace(news)) + a.xreplace(olds) * delta(b)
        if node.is_Pow and node.base.xreplace(olds) == 0:
            return delta(node.base) ** node.exp.xreplace(news)
        if node.is_Pow and node.exp.is_Integer and abs(node.exp) < 10:
            a, b, count = node.base.xreplace(olds), node.base.xreplace(news), abs(node.exp)
            rise = delta(node.base) * sum(a**j * b ** (count - 1 - j) for j in range(count))
            return rise if node.exp > 0 else -rise * old * new
        if node.is_Pow and node.exp.has(*shifts):
            return old * expm1(delta(node.exp * sp.log(node.base)))
        if node.is_Pow:
            return old * expm1(node.exp * log1p(delta(node.base) / node.base.xreplace(olds)))
        if node.func is sp.log:
            return log1p(delta(node.args[0]) / node.args[0].xreplace(olds))
        if isinstance(node, sp.Piecewise):
            before, after = ([condition.xreplace(values) for _, condition in node.args] for values in (olds, news))
            return sp.Piecewise(*_same_piece([delta(value) for value, _ in node.args], before, after, new - old))
        moving = [argument for argument in node.args if argument.has(*shifts)]
        if len(moving) > 1 or node.func is sp.floor:
            return new - old
        point, start, shift = sp.Dummy(real=True), moving[0].xreplace(olds), delta(moving[0])
        slope = node.func(*(point if argument == moving[0] else argument for argument in node.args)).diff(point)
        mean = sum(slope.subs(point, start + shift * (1 + side / sp.sqrt(3)) / 2) for side in (1, -1)) / 2
        return sp.Piecewise((shift * mean, shift**2 < small**2), (new - old, True), evaluate=False)

    return delta(expression)


def magnitude(expression: sp.Expr) -> sp.Expr:
    """`expression` with nothing allowed to cancel. Its round-off is about this times the unit round-off."""
    if expression.is_Add or expression.is_Mul:
        return expression.func(*map(magnitude, expression.args), evaluate=False)
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*((magnitude(value), condition) for value, condition in expression.args), evaluate=False)
    if expression.func is Select:
        return Select(expression.args[0], *map(magnitude, expression.args[1:]))
    return abs(expression) if expression.is_number else sp.Abs(expression, evaluate=False)


def _same_piece(
    changes: list[sp.Expr], before: list[sp.Basic], after: list[sp.Basic], across: sp.Expr
) -> list[tuple[sp.Expr, sp.Basic]]:
    """The change within a piece where the shift stays in it, and the plain difference where it does not."""
    pieces = []
    for value, old, new in zip(changes, before, after, strict=True):
        pieces += [(value, old)] if old == new else [(value, sp.And(old, new)), (across, sp.Or(old, new))]
    return pieces
