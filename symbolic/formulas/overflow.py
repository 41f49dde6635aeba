"""Cancel large exponents by algebra, before they can overflow.

Each part is written as a mantissa times exp(scale). A sum takes the scale of its largest term, so that
exp(u)/(1 + exp(u)) becomes 1/(exp(−u) + 1) where u > 0, and stays as it is elsewhere.
"""

from collections.abc import Mapping
from functools import lru_cache

import sympy as sp
from sympy.codegen.cfunctions import expm1

from symbolic.formulas.marks import Rewrite, Select, Whole

HIGH_POWER = 10  # from which a power can overflow, at an argument of 1e16 or in its derivatives
MOST_CHOICES = 4  # nested in one product; a sum beyond that takes the scale of its first term
FAR = {sp.erfc: 25, sp.gamma: 150}  # arguments a little short of where these leave float64
_EXPONENTIAL = (sp.exp, expm1, sp.sinh, sp.cosh, sp.sech, sp.csch, *FAR)

Scaled = tuple[sp.Expr, sp.Expr]  # mantissa and scale


def _is_high_power(node: sp.Basic) -> bool:
    return bool(node.is_Pow and node.exp.is_Integer and abs(node.exp) >= HIGH_POWER and not node.is_number)


@lru_cache(maxsize=4096)
def grows(node: sp.Basic) -> bool:
    if node.is_number:
        return node.func is sp.exp and bool(abs(node.args[0]) > 100)
    if node.func in _EXPONENTIAL or _is_high_power(node) or (node.is_Pow and node.base.is_number and node.base > 0):
        return True
    return bool(node.is_Add or node.is_Mul or node.is_Pow) and any(map(grows, node.args))


def may_overflow(node: sp.Basic) -> bool:
    """Whether a large part can be made ordinary again: by another factor, a root, a reciprocal or a logarithm."""
    if node.is_Mul:
        return sum(map(grows, node.args)) > 1
    if node.is_Pow:
        return bool(node.exp.is_number and node.exp < 1 and grows(node.base))
    return node.func is sp.log and grows(node.args[0])


def regrouped(node: sp.Basic) -> sp.Basic:
    """SymPy makes t^16/w^16 of (t/w)^16, and 1e400 t^16 where w = 1e-25."""
    powers = [part for part in node.args if part.is_Pow and part.exp.is_Integer] if node.is_Mul else []
    if (count := max((abs(part.exp) for part in powers), default=0)) < HIGH_POWER // 2:
        return node
    chosen, (number, _) = [part for part in powers if abs(part.exp) == count], node.as_coeff_Mul()
    bits = number.p.bit_length() - number.q.bit_length() if number.is_Rational else 0
    factor = sp.S(2) ** (bits // count if abs(bits) > 100 else 0)
    if len(chosen) < 2 and factor == 1:
        return node
    base = factor * sp.Mul(*(part.base ** (part.exp / count) for part in chosen))
    sign = 1 if any(part.exp > 0 for part in chosen) else -1
    return (
        sp.Mul(*(part for part in node.args if part not in chosen))
        / factor**count
        * Whole(base**sign) ** (sign * count)
    )


class _Undecided(Exception):
    """The form depends on the sign of this expression."""


def without_overflow(node: sp.Expr, inside: Rewrite, signs: Mapping[sp.Expr, bool] | None = None) -> sp.Expr:
    """`inside` is applied to all that is no part of the scales. `signs` says what is taken to be positive."""
    signs = signs or {}
    try:
        mantissa, scale = _Scales(inside, signs).of(node)
    except _Undecided as undecided:
        (quantity,) = undecided.args
        sides = (without_overflow(node, inside, {**signs, quantity: side}) for side in (True, False))
        return Select(sp.Gt(quantity, 0, evaluate=False), *sides)
    return mantissa * sp.exp(scale)


class _Scales:
    def __init__(self, inside: Rewrite, signs: Mapping[sp.Expr, bool]) -> None:
        self.inside, self.signs = inside, signs

    def is_positive(self, quantity: sp.Expr) -> bool:
        if quantity.is_number:
            return bool(quantity > 0)
        _, quantity = quantity.as_content_primitive()
        flipped = quantity.could_extract_minus_sign()
        quantity = -quantity if flipped else quantity
        if quantity not in self.signs and len(self.signs) < MOST_CHOICES:
            raise _Undecided(quantity)
        return quantity in self.signs and self.signs[quantity] != flipped

    def of(self, node: sp.Expr) -> Scaled:
        if node.func is sp.log and grows(node.args[0]):
            mantissa, scale = self.of(node.args[0])
            return sp.log(mantissa) + scale, sp.S.Zero
        if not grows(node := regrouped(node)):
            return self.inside(node), sp.S.Zero
        if node.is_Add:
            return self._sum(list(map(self.of, node.args)))
        if node.is_Mul:
            mantissas, scales = zip(*map(self.of, node.args), strict=True)
            return sp.Mul(*mantissas), sp.Add(*scales)
        return self._power(node) if node.is_Pow else self._function(node.func, self.inside(node.args[0]))

    def _sum(self, terms: list[Scaled]) -> Scaled:
        largest = terms[0][1]
        for _, scale in terms[1:]:
            largest = scale if self.is_positive(scale - largest) else largest
        return sp.Add(*(mantissa * sp.exp(scale - largest) for mantissa, scale in terms)), largest

    def _power(self, node: sp.Pow) -> Scaled:
        exponent = self.inside(node.exp)
        if node.base.is_number:
            return sp.S.One, exponent * sp.log(node.base)
        if grows(node.base):
            mantissa, scale = self.of(node.base)
            return mantissa**exponent, scale * exponent
        base = Whole(self.inside(node.base))
        if not _is_high_power(node):
            return base**exponent, sp.S.Zero
        return base ** (exponent % 2), exponent // 2 * sp.log(base**2)

    def _function(self, function: type, u: sp.Expr) -> Scaled:
        if function is sp.exp:
            return sp.S.One, u
        if function in FAR:
            if not self.is_positive(u - FAR[function]):
                return function(u), sp.S.Zero
            return (sp.S.One, sp.loggamma(u)) if function is sp.gamma else (_erfc_series(Whole(u)), -(u**2))
        if function is expm1:
            return (-expm1(-u), u) if self.is_positive(u) else (expm1(u), sp.S.Zero)
        sign = 1 if self.is_positive(u) else -1
        is_even, fall = function in (sp.cosh, sp.sech), -2 * sign * u
        mantissa = (1 + sp.exp(fall)) / 2 if is_even else -sign * expm1(fall) / 2
        return (mantissa, sign * u) if function in (sp.cosh, sp.sinh) else (1 / mantissa, -sign * u)


def _erfc_series(u: sp.Expr) -> sp.Expr:
    """Of erfc(u) exp(u²), for large u."""
    total = sp.S.One
    for k in range(8, 0, -1):
        total = 1 - (2 * k - 1) * Whole(total) / (2 * u**2)
    return Whole(total) / (sp.sqrt(sp.pi) * u)
