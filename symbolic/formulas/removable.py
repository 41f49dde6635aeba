"""Near a pole that cancels, as that of sin(t)/t does, take a formula from the Taylor series of its functions."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from symbolic.formulas.deadline import TooSlow, limited
from symbolic.formulas.marks import Rewrite, Select, Whole
from symbolic.formulas.symbols_in import MOST_PARTS_KEPT, symbols_in

SERIES_RADIUS = sp.Rational(1, 16)  # a series stands in for its function this near to its centre
SERIES_TERMS = 15  # so many terms are exact in float64 within that radius
MOST_OPERATIONS = 40  # in a quotient of polynomials that is worth multiplying out
SERIES_SECONDS = 3  # for multiplying a series out

_NAMES = "sin cos tan sec asin atan sinh cosh tanh sech asinh atanh erf exp log besselj besseli"
_ANALYTIC = (*(getattr(sp, name) for name in _NAMES.split()), expm1, log1p)
_z = sp.Dummy("z", real=True)  # the distance from the pole
_r = sp.Dummy("r", positive=True)  # the same where it is a root, so that roots of its powers cancel
_u = sp.Dummy("u")  # the argument of a function that is expanded

Shift = dict[sp.Expr, sp.Expr]  # the substitution that writes a formula in the distance from a pole


class _Series(NamedTuple):
    """A formula in `_z` near a pole that cancels."""

    is_near: sp.Basic  # the condition under which the series holds
    value: sp.Expr


def without_removable_pole(node: sp.Expr, elsewhere: Rewrite) -> sp.Expr:
    """Rewrite a sum or a product. `elsewhere` is applied to the form away from the pole, or to all if there is none."""
    terms = sp.Add.make_args(node)
    for distance, shift in dict(_poles(node)).items():
        singular = [term for term in terms if _has_pole(term, shift)]
        if not singular:
            continue
        series = _series(sp.Add(*(_shifted(term, shift) for term in singular)))
        if series is None:
            continue
        is_near, value = (part.xreplace({_z: Whole(distance)}) for part in series)
        mended = Select(is_near, value, elsewhere(sp.Add(*singular)))
        rest = sp.Add(*(term for term in terms if term not in singular))
        return mended if rest == 0 else mended + without_removable_pole(rest, elsewhere)
    return elsewhere(node)


def has_pole_where(node: sp.Expr, quantity: sp.Expr) -> bool:
    """Whether a denominator plainly vanishes with this quantity."""
    shifts = [{symbol: zero} for symbol, zero in _linear_zeros(quantity).items()]
    shifts += [{quantity: _z}, {-quantity: _z}]
    return any(_has_pole(node, shift) for shift in shifts)


def denominators(node: sp.Expr) -> list[sp.Pow]:
    factors = (factor for term in sp.Add.make_args(node) for factor in sp.Mul.make_args(term))
    powers = (factor for factor in factors if factor.is_Pow and not factor.is_number)
    return [power for power in powers if power.exp.is_Rational and power.exp < 0]


def _poles(node: sp.Expr) -> Iterator[tuple[sp.Expr, Shift]]:
    """Where a denominator may vanish: the distance from there, and the substitution that makes it a variable."""
    for power in denominators(node):
        arguments = [call.args[-1] for call in _calls(power.base, _ANALYTIC)]
        for quantity in arguments or [power.base]:
            zeros = _linear_zeros(quantity)
            if power.exp.is_Integer:
                yield from ((symbol - zero, {symbol: zero + _z}) for symbol, zero in zeros.items())
            if not zeros and node.has(*_ANALYTIC):
                in_distance = _z if power.exp.is_Integer else _r**power.exp.q
                yield quantity ** sp.Rational(1, power.exp.q), {quantity: in_distance}


@lru_cache(maxsize=MOST_PARTS_KEPT)
def _linear_zeros(quantity: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
    """For each symbol in which the quantity is linear, the value at which it makes the quantity zero."""
    zeros = {}
    factors = {factor for term in sp.Add.make_args(quantity) for factor in sp.Mul.make_args(term)}
    for symbol in sorted(symbols_in(quantity) & factors, key=str):
        slope = quantity.coeff(symbol)
        if slope != 0 and not (quantity - slope * symbol).has(symbol):
            zeros[symbol] = (slope * symbol - quantity) / slope
    return zeros


def _calls(node: sp.Expr, kinds: tuple[type, ...]) -> list[sp.Expr]:
    """The outermost functions of these kinds, and the outermost roots."""
    is_root = node.is_Pow and node.exp.is_Rational and node.exp.q > 1
    if node.func in kinds or is_root:
        return [node]
    if node.is_Add or node.is_Mul or node.is_Pow:
        return [call for part in node.args for call in _calls(part, kinds)]
    return []


def _shifted(node: sp.Expr, shift: Shift) -> sp.Expr:
    return node.xreplace(shift).xreplace({_r: _z})


def _has_pole(term: sp.Expr, shift: Shift) -> bool:
    return any(_shifted(power.base, shift).xreplace({_z: sp.S.Zero}) == 0 for power in denominators(term))


@lru_cache(maxsize=256)
def _taylor(function: sp.Expr, centre: sp.Expr) -> list[sp.Expr]:
    """The Taylor coefficients of a function of `_u`."""
    coefficients = []
    for count in range(SERIES_TERMS):
        coefficients.append(function.xreplace({_u: centre}) / sp.factorial(count))
        function = sp.expand_mul(function.diff(_u))
    return coefficients


def _has_simple_series(call: sp.Expr, centre: sp.Expr) -> bool:
    """Whether the centre is one at which the coefficients are simple numbers, which can cancel exactly."""
    if call.is_Pow or call.func is sp.log:
        return bool(centre == 1)
    return bool(centre == 0 or (centre / sp.pi).is_Rational)


def _taylor_polynomials(node: sp.Expr) -> tuple[dict[sp.Expr, sp.Expr], set[sp.Expr]]:
    """The Taylor polynomial in `_z` of each call that has one, and the offsets of their arguments from the centres."""
    polynomials = {}
    offsets = set()
    for call in _calls(node, _ANALYTIC):
        argument = call.base if call.is_Pow else call.args[-1]
        if not (argument.has(_z) and argument.is_polynomial(_z)):
            continue
        centre = argument.xreplace({_z: sp.S.Zero})
        if not _has_simple_series(call, centre):
            continue
        coefficients = _taylor(call.xreplace({argument: _u}), centre)
        if all(coefficient.is_finite for coefficient in coefficients):
            offset = sp.expand(argument - centre)
            offsets.add(offset)
            polynomials[call] = sp.Add(*(coefficient * offset**n for n, coefficient in enumerate(coefficients)))
    return polynomials, offsets


@lru_cache(maxsize=256)
def _series(node: sp.Expr) -> _Series | None:
    """The formula as a quotient of polynomials from which the pole at z = 0 is cancelled, if it does cancel."""
    if not _has_pole(node, {}):  # it has cancelled by itself, as (t − 1)/(1 − t) does
        return _Series(sp.true, node)
    polynomials, offsets = _taylor_polynomials(node)
    if not polynomials and not (node.is_rational_function() and sp.count_ops(node) < MOST_OPERATIONS):
        return None
    kinds = tuple({call.func for call in node.atoms(sp.Function)})
    masks = {call: sp.Dummy() for call in _calls(node, kinds)}  # the other calls are treated as constants
    quotient = _cancelled(node.xreplace(masks | polynomials), is_exact=not polynomials)
    if quotient is None:
        return None
    squared_offset = sp.Add(*(offset**2 for offset in offsets))
    is_near = sp.Lt(squared_offset, SERIES_RADIUS**2, evaluate=not offsets)
    return _Series(is_near, quotient.xreplace({mask: call for call, mask in masks.items()}))


def _cancelled(quotient: sp.Expr, *, is_exact: bool) -> sp.Expr | None:
    """Divide a power of z out of numerator and denominator. An exact quotient must be short enough to be kept whole."""
    sides = quotient.as_numer_denom()
    if not all(side.is_polynomial(_z) for side in sides):
        return None
    try:
        numerator, denominator = map(_coefficients, sides)
    except TooSlow:  # the formula then stands as it is, and has no value at the pole itself
        return None
    order = next((n for n, coefficient in enumerate(denominator) if coefficient != 0), 0)
    if not 0 < order < SERIES_TERMS // 2 or any(numerator[:order]):
        return None
    if is_exact and max(len(numerator), len(denominator)) > SERIES_TERMS:
        return None
    size, _ = denominator[order].as_content_primitive()
    return _horner(numerator[order:], size) / _horner(denominator[order:], size)


@limited(SERIES_SECONDS, "")
def _coefficients(polynomial: sp.Expr) -> list[sp.Expr]:
    """The coefficients of the powers of `_z`, lowest first.

    They are found in a polynomial ring, since to multiply expressions out takes a hundred times as long.
    """
    ring, *_ = sp.ring([_z, *sorted(_generators(polynomial) - {_z}, key=sp.default_sort_key)], sp.QQ)
    expanded = ring.from_expr(polynomial)
    degree = max(expanded.degree(0), 0)  # that of zero is −∞
    return [expanded.coeff_wrt(0, power).as_expr() for power in range(min(degree, 3 * SERIES_TERMS) + 1)]


def _generators(node: sp.Expr) -> set[sp.Expr]:
    """The parts in which it is a polynomial with rational coefficients."""
    if node.is_Add or node.is_Mul:
        return {generator for part in node.args for generator in _generators(part)}
    if node.is_Pow and node.exp.is_Integer and node.exp > 0:
        return _generators(node.base)
    return set() if node.is_Rational else {node}


def _horner(coefficients: list[sp.Expr], size: sp.Expr) -> sp.Expr:
    """The polynomial in `_z`, divided by `size`, in Horner's form."""
    total = sp.S.Zero
    for coefficient in reversed(coefficients[: 2 * SERIES_TERMS]):
        total = Whole(coefficient / size + _z * total)
    return total
