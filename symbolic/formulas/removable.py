"""Near a pole that cancels, as that of sin(t)/t does, take a formula from the Taylor series of its functions."""

from collections.abc import Iterator
from functools import lru_cache

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from symbolic.formulas.deadline import TooSlow, limited
from symbolic.formulas.marks import Rewrite, Select, Whole

NEAR, TERMS = sp.Rational(1, 16), 15  # so many terms are exact in float64, this near to the centre of a series
SMALL = 40  # operations, in a quotient of polynomials that is worth multiplying out
SECONDS = 3  # for multiplying a series out
_NAMES = "sin cos tan sec asin atan sinh cosh tanh sech asinh atanh erf exp log besselj besseli"
_ANALYTIC = (*(getattr(sp, name) for name in _NAMES.split()), expm1, log1p)
_z = sp.Dummy("z", real=True)  # the distance from the pole
_r = sp.Dummy("r", positive=True)  # the same where it is a root, so that roots of its powers cancel
_u = sp.Dummy("u")


def without_removable_pole(node: sp.Expr, elsewhere: Rewrite) -> sp.Expr:
    """For a sum or a product. `elsewhere` is applied to what holds away from the pole, or to all if there is none."""
    for distance, shift in dict(_poles(node)).items():
        terms = {term: _shifted(term, shift) for term in sp.Add.make_args(node) if _has_pole(term, shift)}
        if terms and (found := _series(sp.Add(*terms.values()))):
            is_near, series = (part.xreplace({_z: Whole(distance)}) for part in found)
            own = sp.Add(*terms)
            rest = sp.Add(*(term for term in sp.Add.make_args(node) if term not in terms))
            return Select(is_near, series, elsewhere(own)) + (without_removable_pole(rest, elsewhere) if rest else 0)
    return elsewhere(node)


def _denominators(node: sp.Expr) -> list[sp.Pow]:
    factors = (factor for term in sp.Add.make_args(node) for factor in sp.Mul.make_args(term))
    return [x for x in factors if x.is_Pow and x.exp.is_Rational and x.exp < 0 and not x.is_number]


def _poles(node: sp.Expr) -> Iterator[tuple[sp.Expr, dict[sp.Expr, sp.Expr]]]:
    """Where a denominator may vanish: the distance from there, and the substitution that makes it a variable."""
    for power in _denominators(node):
        for quantity in [call.args[-1] for call in _calls(power.base, _ANALYTIC)] or [power.base]:
            slopes = {x: quantity.coeff(x) for x in sorted(quantity.free_symbols, key=str)}
            linear = [x for x, slope in slopes.items() if slope != 0 and not (quantity - slope * x).has(x)]
            for symbol in linear if power.exp.is_Integer else ():
                root = (slopes[symbol] * symbol - quantity) / slopes[symbol]
                yield symbol - root, {symbol: root + _z}
            if not linear and node.has(*_ANALYTIC):
                yield (
                    quantity ** sp.Rational(1, power.exp.q),
                    {quantity: _z if power.exp.is_Integer else _r**power.exp.q},
                )


def _calls(node: sp.Expr, kinds: tuple[type, ...]) -> list[sp.Expr]:
    """The outermost functions of these kinds, and roots."""
    if node.func in kinds or (node.is_Pow and node.exp.is_Rational and node.exp.q > 1):
        return [node]
    return (
        [call for part in node.args for call in _calls(part, kinds)]
        if node.is_Add or node.is_Mul or node.is_Pow
        else []
    )


def _shifted(node: sp.Expr, shift: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    return node.xreplace(shift).xreplace({_r: _z})


def _has_pole(term: sp.Expr, shift: dict[sp.Expr, sp.Expr]) -> bool:
    return any(_shifted(power.base, shift).xreplace({_z: sp.S.Zero}) == 0 for power in _denominators(term))


@lru_cache(maxsize=256)
def _taylor(function: sp.Expr, centre: sp.Expr) -> list[sp.Expr]:
    """The coefficients of a function of `_u`."""
    found = []
    for count in range(TERMS):
        found.append(function.xreplace({_u: centre}) / sp.factorial(count))
        function = sp.expand_mul(function.diff(_u))
    return found


@lru_cache(maxsize=256)
def _series(node: sp.Expr) -> tuple[sp.Basic, sp.Expr] | None:
    """Where the series holds, and the series, if the pole at z = 0 cancels."""
    series, moves = {}, []
    for call in _calls(node, _ANALYTIC):
        argument = call.base if call.is_Pow else call.args[-1]
        if not (argument.has(_z) and argument.is_polynomial(_z)):
            continue
        centre, function = argument.xreplace({_z: sp.S.Zero}), call.xreplace({argument: _u})
        is_regular = centre == 1 if call.is_Pow or call.func is sp.log else centre == 0 or (centre / sp.pi).is_Rational
        if is_regular and all(term.is_finite for term in _taylor(function, centre)):
            moves.append(sp.expand(argument - centre))
            series[call] = sp.Add(*(term * moves[-1] ** n for n, term in enumerate(_taylor(function, centre))))
    if not (series or (node.is_rational_function() and sp.count_ops(node) < SMALL)):
        return None
    others = {call: sp.Dummy() for call in _calls(node, tuple({x.func for x in node.atoms(sp.Function)}))}
    sides = node.xreplace(others | series).as_numer_denom()
    if not all(side.is_polynomial(_z) for side in sides):
        return None
    try:
        top, bottom = map(_coefficients, sides)
    except TooSlow:  # the formula then stands as it is, and has no value at the pole itself
        return None
    pole = next((n for n, term in enumerate(bottom) if term != 0), 0)
    if not 0 < pole < TERMS // 2 or any(top[:pole]) or (not series and max(len(top), len(bottom)) > TERMS):
        return None
    (top, bottom), restore = (side[pole:] for side in (top, bottom)), {dummy: call for call, dummy in others.items()}
    size = bottom[0].as_content_primitive()[0]
    is_near = sp.Lt(sp.Add(*(move**2 for move in set(moves))), NEAR**2, evaluate=not moves)
    return is_near, (_horner(top, size) / _horner(bottom, size)).xreplace(restore)


@limited(SECONDS, "")
def _coefficients(side: sp.Expr) -> list[sp.Expr]:
    """Lowest first. In a polynomial ring, since to multiply expressions out takes a hundred times as long."""
    ring = sp.ring([_z, *sorted(_factors(side) - {_z}, key=sp.default_sort_key)], sp.QQ)[0]
    whole = ring.from_expr(side)
    return [whole.coeff_wrt(0, power).as_expr() for power in range(min(max(whole.degree(0), 0), 3 * TERMS) + 1)]


def _factors(node: sp.Expr) -> set[sp.Expr]:
    """That of which it is a polynomial."""
    if node.is_Add or node.is_Mul:
        return {factor for part in node.args for factor in _factors(part)}
    if node.is_Pow and node.exp.is_Integer and node.exp > 0:
        return _factors(node.base)
    return set() if node.is_Rational else {node}


def _horner(coefficients: list[sp.Expr], size: sp.Expr) -> sp.Expr:
    total = sp.S.Zero
    for coefficient in reversed(coefficients[: 2 * TERMS]):
        total = Whole(coefficient / size + _z * total)
    return total
