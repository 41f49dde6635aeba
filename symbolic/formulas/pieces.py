"""Formulas made of smooth pieces."""

from collections.abc import Callable

import sympy as sp
from sympy.core.relational import Relational

from symbolic.formulas.removable import denominators, has_pole_where
from symbolic.formulas.symbols_in import symbols_in
from symbolic.symbols import t

# The time at which a piece is chosen. With `when` held, a piece is smooth in t, also beyond its own ends.
when = sp.Dummy("when", real=True)

MOST_ABS = 3  # absolute values in a switch whose zeros are found by algebra, since each doubles the work
MOST_DEGREE = 19  # of a polynomial whose real roots are isolated exactly, which takes longer at a higher one


def _pieces(*pairs: tuple[sp.Expr, sp.Expr]) -> sp.Expr:
    return sp.Piecewise(*pairs, evaluate=False)


AS_PIECES: dict[type, Callable[..., sp.Expr]] = {
    sp.Abs: lambda x: _pieces((-x, x < 0), (x, True)),
    sp.sign: lambda x: _pieces((-1, x < 0), (1, x > 0), (0, True)),
    sp.Heaviside: lambda x, middle: _pieces((0, x < 0), (1, x > 0), (middle, True)),
    sp.Min: lambda x, *rest: _pieces((x, x < sp.Min(*rest)), (sp.Min(*rest), True)),
    sp.Max: lambda x, *rest: _pieces((x, x > sp.Max(*rest)), (sp.Max(*rest), True)),
}


def has_pieces(expression: sp.Basic) -> bool:
    return bool(expression.has(*AS_PIECES, Relational, sp.floor))


def hold_pieces(expression: sp.Expr) -> sp.Expr:
    """Write every switch as Piecewise, and let those that depend on time alone look at `when` instead of t.

    Symbols other than t are taken to be constants, unless they are Dummy: those stand for the state.
    """

    def held(node: sp.Basic) -> sp.Basic:
        if isinstance(node, Relational | sp.floor):
            depends_on_state = bool(node.atoms(sp.Dummy) - {when})
            return node if depends_on_state else node.xreplace({t: when})
        if node.func in AS_PIECES:
            return held(AS_PIECES[node.func](*node.args))
        if isinstance(node, sp.Piecewise):
            return _pieces(*((held(value), held(condition)) for value, condition in node.args))
        if not has_pieces(node):
            return node
        rebuilt = node.func(*map(held, node.args))
        return _divided_in_pieces(rebuilt, node) if node.is_Mul and denominators(node) else rebuilt

    return held(expression)


def _divided_in_pieces(product: sp.Expr, as_written: sp.Expr) -> sp.Expr:
    """A quotient such as x/|x| is 0/0 on its switch. It is taken piece by piece, so that in each the pole cancels."""
    for pieces in sorted(product.atoms(sp.Piecewise), key=sp.default_sort_key):
        switch = pieces.args[0].cond
        if switch.is_Relational and has_pole_where(as_written, (switch.lhs - switch.rhs).xreplace({when: t})):
            parts = ((product.xreplace({pieces: value}), condition) for value, condition in pieces.args)
            return _pieces(*((_divided_in_pieces(part, as_written), condition) for part, condition in parts))
    return product


def switches(held: sp.Basic) -> list[sp.Expr]:
    """The functions of t whose zeros are the break points of a formula from `hold_pieces`."""
    margins = [relation.lhs - relation.rhs for relation in held.atoms(Relational)]
    margins += [sp.sin(sp.pi * step.args[0]) for step in held.atoms(sp.floor)]
    return sorted({margin.xreplace({when: t}) for margin in margins if margin.has(when)}, key=sp.default_sort_key)


def jump_margins(held: sp.Basic) -> set[sp.Expr]:
    """A formula can jump without a switch: atan2 at its cut, and a function such as atan at a pole of its argument."""
    margins = {call.args[0] for call in held.atoms(sp.atan2)}
    for call in held.atoms(sp.Function) - held.atoms(sp.Piecewise):
        for argument in call.args:
            margins |= {power.base for power in argument.atoms(sp.Pow) if power.exp.is_negative}
            margins |= {sp.cos(*inner.args) for inner in argument.atoms(sp.tan, sp.sec)}
            margins |= {sp.sin(*inner.args) for inner in argument.atoms(sp.cot, sp.csc)}
    return margins


def hidden_switches(held: sp.Basic) -> list[sp.Expr]:
    """The functions of t at whose zeros it may do so."""
    in_time = (margin.xreplace({when: t}) for margin in jump_margins(held) if margin.has(t))
    return sorted(in_time, key=sp.default_sort_key)


def exact_zeros(switch: sp.Expr) -> list[sp.Expr] | None:
    """A list that holds all real zeros in t, or None where algebra does not give them."""
    absolute_values = switch.atoms(sp.Abs)
    if 0 < len(absolute_values) <= MOST_ABS:
        first = min(absolute_values, key=sp.default_sort_key)
        positive, negative = (exact_zeros(switch.xreplace({first: sign * first.args[0]})) for sign in (1, -1))
        return None if positive is None or negative is None else positive + negative
    polynomial = switch.as_poly(t)
    if polynomial is None:
        return None
    if polynomial.degree() > 2:
        is_rational = polynomial.domain in (sp.ZZ, sp.QQ)
        return polynomial.real_roots() if is_rational and polynomial.degree() <= MOST_DEGREE else None
    zeros = list(sp.roots(polynomial))
    return None if any(zero.is_real is None for zero in zeros) else [zero for zero in zeros if zero.is_real]


def smooth_derivative(held: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The derivative inside the pieces, where a floor is constant."""
    if variable not in symbols_in(held):
        return sp.S.Zero
    if held.is_Add:
        return sp.Add(*(smooth_derivative(term, variable) for term in held.args))
    steps = {step: sp.Dummy() for step in held.atoms(sp.floor)}
    return held.xreplace(steps).diff(variable).xreplace({dummy: step for step, dummy in steps.items()})


class _Tanh(sp.Function):  # type: ignore[misc]
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.sech(self.args[0]) ** 2


class _Sinc(sp.Function):  # type: ignore[misc]
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -sp.jn(1, self.args[0])


class _SphericalBessel(sp.Function):  # type: ignore[misc]
    def fdiff(self, argindex: int = 2) -> sp.Expr:
        n, x = self.args
        return (n * sp.jn(n - 1, x) - (n + 1) * sp.jn(n + 1, x)) / (2 * n + 1)


# SymPy's own derivatives of these lose every digit: 1 − tanh² far from zero, and quotients by x near it.
_WITHOUT_CANCELLATION = {sp.tanh: _Tanh, sp.sinc: _Sinc, sp.jn: _SphericalBessel}


def accurate_derivative(held: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The same as `smooth_derivative`, but in forms that keep their digits in floating point."""
    for function, stand_in in _WITHOUT_CANCELLATION.items():
        held = held.replace(function, stand_in)
    slope = smooth_derivative(held, variable)
    for function, stand_in in _WITHOUT_CANCELLATION.items():
        slope = slope.replace(stand_in, function)
    return slope
