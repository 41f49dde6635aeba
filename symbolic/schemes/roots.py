"""Exact questions about the roots of polynomials with rational, algebraic or trigonometric coefficients."""

from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from itertools import pairwise
from operator import add, mul
from typing import Any

import sympy as sp
from sympy.core.evalf import PrecisionExhausted
from sympy.polys.constructor import construct_domain

from symbolic.errors import InputError


def number_field(entries: Iterable[sp.Expr]) -> tuple[Any, list[Any]]:
    """A field in which arithmetic on `entries` is exact, and the entries as its elements."""
    values = [sp.S(entry) for entry in entries]
    leaves = frozenset(leaf for value in values for leaf in _leaves(value))
    if not leaves or not all(leaf.is_number and leaf.is_algebraic for leaf in leaves):
        field, elements = construct_domain(values, field=True)
        return field, list(elements)
    field, images = _extension(leaves)

    def element(value: sp.Expr) -> Any:
        if value.is_Rational or value in images:
            return field.convert(value) if value.is_Rational else images[value]
        if value.is_Pow:
            return element(value.base) ** int(value.exp)
        return reduce(add if value.is_Add else mul, map(element, value.args))

    return field, [element(value) for value in values]


def _leaves(value: sp.Expr) -> list[sp.Expr]:
    """The irrational numbers and the symbols from which `value` is made by arithmetic."""
    if value.is_Add or value.is_Mul or (value.is_Pow and value.exp.is_Integer):
        return [leaf for part in value.args for leaf in _leaves(part)]
    return [] if value.is_Rational else [value]


@lru_cache(maxsize=64)
def _extension(leaves: frozenset[sp.Expr]) -> tuple[Any, dict[sp.Expr, Any]]:
    # Finding a primitive element is slow, and SymPy would do it afresh for every power and product of the leaves.
    ordered = sorted(leaves, key=sp.default_sort_key)
    field, images = construct_domain(ordered, field=True, extension=True)
    return field, dict(zip(ordered, images, strict=True))


def sign(value: sp.Expr) -> int:
    """The sign of a real number. One that cancels to a thousand digits is zero in disguise."""
    if value.is_Rational:
        return int(sp.sign(value))
    try:
        return int(sp.sign(sp.re(value.evalf(10, maxn=1000, strict=True))))
    except PrecisionExhausted:
        return 0


def vanishes(value: sp.Expr) -> bool:
    """Whether `value` is zero, for every value of its symbols."""
    if value.is_number:
        return sign(value) == 0
    numerator = sp.expand(sp.numer(sp.together(value)))
    polynomial = numerator.as_poly(*numerator.free_symbols) if numerator.free_symbols else None
    return all(part.is_number and sign(part) == 0 for part in (polynomial.coeffs() if polynomial else [numerator]))


def inside_unit_circle(coefficients: Sequence[sp.Expr]) -> bool:
    """Schur and Cohn's test: whether every root has modulus below 1. The highest power comes first."""
    field, rest = number_field(coefficients)
    while len(rest) > 1:
        if sign(field.to_sympy(rest[0] ** 2 - rest[-1] ** 2)) <= 0:
            return False
        rest = _schur_transform(rest)
    return True


def root_condition(coefficients: Sequence[sp.Expr]) -> bool:
    """Miller's test: whether no root is outside the unit circle and those on it are simple."""
    field, rest = number_field(coefficients)
    while len(rest) > 1:
        reduced = _schur_transform(rest)
        if not any(sign(field.to_sympy(entry)) for entry in reduced):
            return inside_unit_circle([field.to_sympy(a) * (len(rest) - 1 - j) for j, a in enumerate(rest[:-1])])
        if sign(field.to_sympy(reduced[0])) <= 0:
            return False
        rest = reduced
    return True


def _schur_transform(a: list[Any]) -> list[Any]:
    reflection = a[-1] / a[0]
    return [(first - reflection * last) / a[0] for first, last in zip(a[:-1], a[:0:-1], strict=True)]


def polynomial(expression: sp.Expr, *variables: sp.Symbol) -> sp.Poly:
    """`expression` over the field of its coefficients."""
    terms = sp.Poly(expression, *variables, domain=sp.EXRAW).as_dict()
    field, elements = number_field(terms.values() or [sp.S.Zero])
    return sp.Poly.from_dict(dict(zip(terms, elements, strict=False)), *variables, domain=field)


def real_roots(poly: sp.Poly) -> list[sp.Expr]:
    """The distinct real roots in order: radicals up to degree two, and isolated algebraic numbers beyond."""
    found: list[sp.Expr] = []
    for factor, _ in poly.factor_list()[1] if not poly.domain.is_EX else [(poly.sqf_part(), 1)]:
        if factor.degree() <= 2:
            found += [root for root in low_degree_roots(factor) if abs(sp.im(root.evalf(50))) < 1e-40]
        elif factor.domain.is_Numerical or factor.domain.is_AlgebraicField:
            found += factor.real_roots()
        else:
            raise InputError(
                "The boundary of the stable set solves an equation of degree above two with transcendental "
                "coefficients, which has no exact form. Give the coefficients as algebraic numbers or decimals."
            )
    ordered = sorted(set(found), key=lambda root: root.evalf(50))
    return ordered[:1] + [b for a, b in pairwise(ordered) if sign(b - a)]


def low_degree_roots(poly: sp.Poly) -> list[sp.Expr]:
    return [sp.expand(sp.radsimp(root)) if root.is_number else sp.factor(root) for root in sp.roots(poly.monic())]


def rational_between(low: sp.Expr, high: sp.Expr) -> sp.Rational:
    """A rational with few digits strictly between two real numbers, either of which may be infinite."""
    if low.is_infinite or high.is_infinite:
        if low == -high:
            return sp.S.Zero
        return sp.floor(high.evalf(50)) - 1 if low.is_infinite else sp.floor(low.evalf(50)) + 2
    a, b = sp.Rational(low.evalf(60)), sp.Rational(high.evalf(60))
    scale = sp.ceiling(8 / (b - a))
    return sp.floor((a + b) / 2 * scale) / scale
