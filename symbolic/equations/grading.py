"""Equations whose coefficients are any functions that vanish with eps, as equations in whole powers of one variable.

The derivations expand in powers. So they take the equations with a root of eps as their small variable, and with
whatever else a coefficient has, such as the logarithm of eps log(eps), as one more constant. That is exact, and only
decides which terms count as being of one order.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import sympy as sp

from symbolic.equations.system import System, eps
from symbolic.equations.system.coefficients import as_written, has_limit_selected, is_undefined, tends_to_zero
from symbolic.errors import InputError
from symbolic.formulas.tokens import excerpt

MOST_ROOT = 10  # the largest denominator of a power of eps that is expanded in
NEAR_ZERO = sp.Rational(1, 10**30)  # an eps at which a coefficient is taken to have the sign that it keeps

_size = sp.Dummy(positive=True)  # of eps


@dataclass(frozen=True, eq=False)
class Graded:
    """In `system`, the symbol eps stands for `small`, which is the user's eps or a root of its size."""

    system: System
    root: int  # `small` to this power is eps, but for its sign
    sides: tuple[int, ...]  # the signs of eps for which the coefficients are real, and tend to zero
    factors: Mapping[sp.Symbol, sp.Expr]  # the further constants, and the functions of eps that they stand for
    unranked: tuple[sp.Expr, ...]  # coefficients that go as no power of eps, and so count as the first
    is_ranked: bool  # whether the powers tell which of two coefficients is the larger

    @property
    def small(self) -> sp.Expr:
        return eps if self.root == 1 else sp.root(self.sides[0] * eps, self.root)

    def restored(self, expression: sp.Basic) -> sp.Basic:
        """`expression` in the user's eps."""
        return expression.xreplace({eps: self.small, **self.factors})


@lru_cache(maxsize=128)
def graded(system: System, side: int = 1) -> Graded:
    """Where a root is taken, it is for the sign `side` of eps if the coefficients allow that."""
    residuals = sp.Tuple(*system.residuals)
    constants = system.constants(residuals)
    residuals = residuals.replace(lambda node: _is_root_of_product(node, constants), _split_root)
    irregular = _irregular_parts(residuals, constants)
    if not irregular:
        return Graded(system, 1, (1, -1), {}, (), is_ranked=True)

    sides = _small_sides(irregular, side)
    powers = {part: _power_of(_change(part), sides[0]) for part in irregular}
    unranked = [part for part, power in powers.items() if power is None]
    root = int(sp.ilcm(1, 1, *(power.q for power in powers.values() if power is not None)))
    if root > 1:  # it is real on one side only
        sides = sides[:1]
    sign = sides[0] if root > 1 else 1

    factors: dict[sp.Expr, sp.Symbol] = {}
    replacements = {eps: sign * eps**root}
    for part in irregular:
        power = powers[part] or 1
        number, factor = (_change(part) / (sign * eps) ** power).as_independent(eps, as_Add=False)
        if factor != 1:
            number *= factors.setdefault(factor, sp.Symbol(f"factor {len(factors)}", real=True))
        replacements[part] = part.xreplace({eps: sp.S.Zero}) + number * eps ** (power * root)
    has_one_coefficient = len(irregular) == 1 and not residuals.xreplace({irregular[0]: sp.Dummy()}).has(eps)
    return Graded(
        system=replace(system, residuals=tuple(residuals.xreplace(replacements))),
        root=root,
        sides=sides,
        factors={symbol: factor for factor, symbol in factors.items()},
        unranked=tuple(map(as_written, unranked)),
        is_ranked=not unranked or has_one_coefficient,
    )


def _small_sides(parts: list[sp.Expr], preferred: int) -> tuple[int, ...]:
    """The signs of eps for which all the parts are real and tend to their values at zero, the preferred one first."""
    sides = tuple(sign for sign in (preferred, -preferred) if all(_is_small(part, sign) for part in parts))
    if not sides:
        names = ", ".join(str(as_written(part)) for part in parts)
        raise InputError(f"For neither sign of eps is {excerpt(names)} real, with the limit zero at eps = 0.")
    return sides


def _is_root_of_product(node: sp.Basic, constants: set[sp.Symbol]) -> bool:
    """Such as sqrt(eps (1 + x²))."""
    is_root = node.is_Pow and not node.exp.is_Integer
    return bool(is_root and eps in sp.Mul.make_args(node.base) and not node.free_symbols <= constants)


def _split_root(power: sp.Pow) -> sp.Expr:
    return eps**power.exp * (power.base / eps) ** power.exp


def _irregular_parts(node: sp.Basic, constants: set[sp.Symbol]) -> list[sp.Expr]:
    """The outermost powers and calls, of constants alone, that have no Taylor series at eps = 0."""
    if not node.has(eps):
        return []
    if node.free_symbols <= constants and _is_irregular(node):
        return [node]
    return list(dict.fromkeys(part for argument in node.args for part in _irregular_parts(argument, constants)))


def _is_irregular(node: sp.Basic) -> bool:
    if has_limit_selected(node):
        return True
    if isinstance(node, sp.Pow | sp.Abs):
        base = node.args[0]
        return bool(base.xreplace({eps: sp.S.Zero}) == 0 and not (node.is_Pow and node.exp.is_Integer))
    is_call = isinstance(node, sp.Function) and all(argument.is_polynomial(eps) for argument in node.args)
    return is_call and is_undefined(node.diff(eps).xreplace({eps: sp.S.Zero}))  # as that of acos(1 − eps) is


def _change(part: sp.Expr) -> sp.Expr:
    """From its value at eps = 0."""
    return as_written(part) - part.xreplace({eps: sp.S.Zero})


def _is_small(part: sp.Expr, side: int) -> bool:
    positive, _ = sp.posify(_change(part).xreplace({eps: side * NEAR_ZERO}))
    at_ones = positive.xreplace(dict.fromkeys(positive.free_symbols, sp.S.One))
    return bool(at_ones.evalf().is_real) and tends_to_zero(_change(part), side)


def _power_of(coefficient: sp.Expr, side: int) -> sp.Rational | None:
    """The power of eps as which it goes, but for logarithms. None unless that is a simple positive fraction."""
    positive, _ = sp.posify(coefficient.xreplace({eps: side * _size}))
    try:
        power = sp.limit(sp.log(abs(positive)) / sp.log(_size), _size, 0)
    except (NotImplementedError, ValueError, sp.PoleError):
        return None
    return power if power.is_Rational and power > 0 and power.q <= MOST_ROOT else None
